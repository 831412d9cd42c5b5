"""Webhooks, to the Standard Webhooks specification.

    a job ends ──same transaction──▶ outbox ──fan-out──▶ one queue for each endpoint ──▶ receiver

`events` records, `endpoints` and `deliveries` store, `sender` drives, `transport` speaks HTTP, and
`guard` opens the only sockets. A delivery leaves its queue only once its outcome is stored, so a
crash repeats a delivery and never loses one.
"""
