"""Every Redis key, with its type and its lifetime. Fill in a template with `%`.

A key's prefix tells a backup what to do with it. The Lua scripts see these same names. A record's
key holds its tenant's id, so no look-up can reach another tenant's record.
"""

ALL = "dyepack:"
KEPT = ALL + "kept:"  # backed up whole
BULK = ALL + "bulk:"  # may be huge, so backup/saving.py copies each kind piece by piece
LIVE = ALL + "live:"  # not backed up: passing, or rebuilt by a restore

# The store
VERSION = KEPT + "version"  # string: the store's format version; for ever
KEYRING = KEPT + "keyring"  # hash: tenant or owner id → its key, wrapped; `check` → master's mark
UPGRADING = KEPT + "upgrading"  # string: present from the start of an upgrade to its end
PURGE = LIVE + "purge"  # hash: see database/purging.py; for ever
REWRAPPED = LIVE + "rewrapped:%s"  # hash: the next KEYRING, during a rotation; at most a day
RESTORING = LIVE + "restoring"  # string: present from the start of a restore to its end
REPLICA_PROBE = LIVE + "replica-probe"  # string: a write for replicas to confirm; for ever

# Tenants, by tenant id; for ever
TENANT_NAMES = KEPT + "tenants"  # hash: name → id
TENANT = KEPT + "tenant:%s"  # hash: each setting as JSON, and `sequence`, which orders its lists
API_KEY = KEPT + "api-key:%s"  # hash, by key id: its fields as JSON, and the secret's SHA-256
API_KEYS = KEPT + "api-keys:%s"  # sorted set: key id by sequence
STORED_BYTES = LIVE + "stored-bytes"  # hash: tenant id → the size of the blobs it holds

# Models, by tenant id and model id; until deleted
MODEL = KEPT + "model:%s:%s"  # hash: `record`, sealed by the tenant's key; `blobs`
MODELS = KEPT + "models:%s"  # sorted set: model id by sequence

# Owners and datasets, by tenant id and their own id; until the owner is erased
OWNER = KEPT + "owner:%s:%s"  # string: the record, sealed by the owner's key
OWNERS = KEPT + "owners:%s"  # sorted set: owner id by sequence
OWNER_NAMES = KEPT + "owner-names:%s"  # hash: keyed digest of a name → owner id
ERASING = KEPT + "erasing"  # set: "tenant owner" whose key is gone, until its records are too
OWNER_SALT = KEPT + "owner-salt:%s"  # string: goes into new owners' secrets; changes on erasure
OWNER_EDITS = LIVE + "owner-edits:%s:%s"  # string: see `datasets.owner_revision`
OWNER_DATASETS = KEPT + "owner-datasets:%s:%s"  # sorted set: dataset id by sequence
OWNER_JOBS = LIVE + "owner-jobs:%s:%s"  # set: the jobs that are erased with the owner
DATASET = KEPT + "dataset:%s:%s"  # hash: see dyepack_state.catalogue.datasets
COLLECTION = KEPT + "collection:%s:%s"  # sorted set: dataset id by sequence
SKETCHES = LIVE + "sketches:%s"  # hash, by tenant: dataset id → its sketch; workers fill any gap
DATASETS = KEPT + "datasets:%s"  # sorted set: dataset id by sequence
RECIPIENTS = BULK + "recipients:%s:%s"  # hash, by dataset: place → name's digest + sealed record
CHANGED = BULK + "changed:%s:%s"  # string, by dataset: 4 bytes a recipient, 1 + points changed
SEEDS = LIVE + "seeds:%s:%s"  # string, by dataset: 16 bytes a recipient; see recipients.py
PLACES = LIVE + "places:%s:%s"  # hash, by dataset: digest of a name → its place in RECIPIENTS
CUSTODY = KEPT + "custody:%s:%s"  # hash, by dataset: see custody/steps.py
SHARES = KEPT + "shares:%s:%s"  # hash, by dataset: see custody/shares.py
SHARE_LIST = KEPT + "share-list:%s:%s"  # sorted set, by dataset: share id by sequence
LINK_LIST = KEPT + "link-list:%s:%s"  # sorted set, by dataset: direct link's id by sequence
PORTIONS = BULK + "portions:%s:%s"  # hash, by dataset: see catalogue/portions.py
OWNER_PORTIONS = BULK + "owner-portions:%s:%s"  # hash: see catalogue/portions.py
WITHDRAWALS = KEPT + "withdrawals:%s:%s"  # hash, by owner: see catalogue/withdrawals.py
DELETED = KEPT + "deleted:%s:%s"  # hash, by deleted dataset: see catalogue/deleted.py
OWNER_DELETED = KEPT + "owner-deleted:%s:%s"  # set: the ids of the owner's deleted datasets

# Studies, by tenant id and their own id or their owner's; until deleted, or the owner is erased
STUDY = KEPT + "study:%s:%s"  # hash: see catalogue/studies.py
STUDIES = KEPT + "studies:%s"  # sorted set: study id by sequence
OWNER_STUDIES = KEPT + "owner-studies:%s:%s"  # sorted set: study id by sequence
STUDY_FILES = KEPT + "study-files:%s:%s"  # hash, by owner: number → sealed entry; `count`
STUDY_RECIPIENTS = KEPT + "study-recipients:%s:%s"  # hash: digest of a name → sealed entry

# Jobs, by tenant id and job id; until the owner is erased, or a retention period ends
JOB = BULK + "job:%s:%s"  # hash: see dyepack_state.jobs
DOSSIER = KEPT + "dossier:%s:%s"  # string: a verdict's tests, sealed by the owner's key
KEPT_COPIES = KEPT + "kept-copies:%s:%s"  # hash, by verdict: see custody/kept.py
JOBS = LIVE + "jobs:%s:%s"  # sorted set, by tenant and kind, `all` or `verdict`: id by sequence
JOB_WORK = LIVE + "job-work:%s:%s"  # hash: request, shards and attempts; until the job ends
JOB_ENDED = LIVE + "job-ended:%s:%s"  # pub/sub channel
UNFINISHED = LIVE + "unfinished"  # hash: tenant id → how many of its jobs are queued or running
QUEUE = LIVE + "queue:%s"  # list, by tenant: its waiting tasks, as "job part"
TURNS = LIVE + "turns"  # list: the tenants with waiting tasks, next first
LEASES = LIVE + "leases"  # hash: worker process → "tenant job part"
LEASE_ENDS = LIVE + "lease-ends"  # sorted set: worker process by the time its lease runs out
WORKERS = LIVE + "workers"  # sorted set: worker by the time it counts as gone
JOB_COUNTS = LIVE + "job-counts"  # hash: counters of ended jobs and their latency; for ever
BROKER = LIVE + "celery:"  # the prefix of Celery's own keys
PROMPTS = BROKER + "prompts"  # list: Celery's queue

# Scans, by tenant id; see scans.py
SCAN_INDEXES = LIVE + "scan-indexes:%s"  # hash: dataset id → its index's blob, sealed; "ID blobs"
CLEARED = LIVE + "cleared:%s"  # hash: `state`; a content's keyed digest → its tally; 30 days

# Blobs, by blob id
BLOB_HOLDS = LIVE + "blob-holds"  # hash: id → how many records hold it; until none does
LOOSE_BLOBS = LIVE + "loose-blobs"  # sorted set: id that no record holds, by the time to delete it
BACKUPS = LIVE + "backups"  # sorted set: running backup by its deadline; pauses deleting blobs
COMINGS = LIVE + "comings"  # sorted set: id by when it was made or deleted, while a backup runs

# Uploads in parts; until their blob is let go, or 90 days after their last use
UPLOAD = LIVE + "upload:%s:%s"  # hash, by tenant id and upload id: see transfers/uploads.py
UPLOADS = LIVE + "uploads:%s"  # hash, by tenant: blob id → size, of those that no job has taken
BLOB_UPLOAD = LIVE + "blob-upload:%s"  # string, by blob id: the key of its upload

# Webhooks, audit, idempotency, rate limits and sign-in
OUTBOX = KEPT + "outbox"  # list: events recorded with their jobs' results; until fanned out
# By tenant id and endpoint id; until the endpoint is deleted
WEBHOOK = KEPT + "webhook:%s:%s"  # hash: events and state in the clear; url and secrets sealed
WEBHOOKS = KEPT + "webhooks:%s"  # sorted set: endpoint id by sequence
DELIVERIES = KEPT + "deliveries:%s:%s"  # hash: event id → event; "ID attempts" → its attempts
DELIVERY_LOG = KEPT + "delivery-log:%s:%s"  # sorted set: the last 1,000 event ids by sequence
DELIVERY_QUEUE = KEPT + "delivery-queue:%s:%s"  # sorted set: event id by the time of its next try
WEBHOOKS_DUE = KEPT + "webhooks-due"  # sorted set: "tenant endpoint" by the time to look at it
WEBHOOK_LEASE = LIVE + "webhook-lease:%s:%s"  # string: its sender, or `resting`; expires
DELIVERY_COUNTS = LIVE + "delivery-counts"  # hash: outcome → attempts; for ever
AUDIT = BULK + "audit:%s"  # list, by tenant: entries, sealed by the tenant's key; for ever
IDEMPOTENCY = LIVE + "idempotency:%s:%s"  # hash, by tenant and key's digest: see its module; a day
RATE = LIVE + "rate:%s"  # string, by tenant: when its allowance is whole again; until then
SIGNIN = LIVE + "signin:%s"  # hash, by a one-time token's SHA-256: its API key; a day
SESSION = LIVE + "session:%s"  # hash, by a cookie's SHA-256: its API key; 12 hours
