"""Attributions as the worker writes them, with evidence that a test chooses."""

import math


def attribution(evidence, recipients=None, bound=1e-3, **changes):
    """`evidence` maps each ranked name to its log10 evidence."""
    recipients = recipients or len(evidence)
    threshold = math.log10(recipients / bound)
    ranked = sorted(evidence, key=evidence.get, reverse=True)
    accused = [name for name in ranked if evidence[name] >= threshold]
    return {
        "id": "job_1",
        "verdict": "attributed" if accused else "inconclusive",
        "accused": accused,
        "ranking": [
            {
                "recipient": x,
                "log10_evidence": evidence[x],
                "issued_at": "2026-03-04T05:06:07+00:00",
            }
            for x in ranked
        ],
        "false_accusation": bound,
        "log10_threshold": threshold,
        "dataset": "ds_1",
        "owner": "cohort-a",
        "filename": "me.vcf",
        "recipients": recipients,
        "points": 7690,
        "points_matched": 7689,
        "leak_size": "7,690 variants",
        "leak_matched": 0.9999,
        "matched_by": "id and position",
        "leak_sha256": "5e" * 32,
        "leak_filename": "leak.txt",
        "method": "sites, version 1",
        "version": "0.1.0",
        "traced_at": "2026-09-10T11:12:13+00:00",
        "warnings": [] if accused else ["The leak covers only 4% of the sites."],
        **changes,
    }
