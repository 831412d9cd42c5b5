"""Jobs. The record in Redis is the truth; a Celery message only prompts a worker to look.

                 claim              finish
    submit → queued ⇄ running ──────────────→ succeeded | failed
                │  ↖ lease ran out   │
                └──────── cancel ────┴──────→ cancelled

A job is one task, `start`, which either ends it or fans out into shards `0`…`n`. The last shard to
finish goes on to the task `merge`. Tasks wait in their tenant's queue, and tenants take turns.

A worker process claims a task under a lease, and every write for the task checks that lease. The
reconciler requeues a task whose lease has run out, and replaces lost prompts. A task that has been
claimed more often than the cap allows fails its job.

JOB holds the version, kind, status, progress and times in the clear, and the outcome sealed by the
key that `sealer` names: the owner's where there is one, or else the tenant's. JOB_WORK holds the
request and the shards, sealed likewise, and is deleted with the job's uploads when the job ends.
"""
