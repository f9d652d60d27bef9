"""Why an attempt was lost. Each message completes 'The last time, ...'."""

from app.jobs import JobError

_MEMORY_ADVICE = "give the workers more memory, or send a smaller tensor"
OUT_OF_MEMORY = JobError(code="out_of_memory", message=f"it ran out of memory: {_MEMORY_ADVICE}")


def crash(description: str) -> JobError:
    """The cause to record when a slot's process died with a job."""
    if "SIGKILL" in description:
        message = f"its process was killed, most likely for lack of memory: {_MEMORY_ADVICE}"
    else:
        message = f"its process died ({description})"
    return JobError(code="worker_lost", message=message)
