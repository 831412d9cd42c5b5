"""What the API takes and gives. They validate requests, and make the OpenAPI document."""
