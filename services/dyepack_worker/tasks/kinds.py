"""The task for each kind of job. Importing this loads the core."""

from dyepack_worker.tasks import (
    attribution,
    describing,
    fitting,
    planning,
    registration,
    scanning,
    study_issuance,
    withdrawing,
)
from dyepack_worker.tasks.contract import Task

TASKS = {
    "model": Task(fitting.start),
    "plan": Task(planning.start),
    "description": Task(describing.start),
    "dataset": Task(registration.start, registration.shard, registration.merge),
    "issuance": Task(study_issuance.start, study_issuance.shard, study_issuance.merge),
    "holders": Task(withdrawing.start),
    "withdrawal": Task(withdrawing.start),
    "attribution": Task(attribution.start, attribution.shard, attribution.merge),
    "scan": Task(scanning.start, scanning.shard, scanning.merge, scanning.given_up),
}
