"""A finished scan, as the API, the HTML report and SARIF show it."""
