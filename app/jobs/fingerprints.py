"""What tells a repeated request from another one under the same idempotency key."""

import hashlib
import json
from collections.abc import Iterable, Iterator

import numpy as np

from app.formats import LabelledTensor, blocks
from app.formats.labelled.observations import entries_of
from app.jobs.records import Submission


def fingerprint(submission: Submission) -> str:
    """The same for requests that mean the same, also after a release adds a setting."""
    tensor = submission.tensor
    return _digest(submission, () if isinstance(tensor, str) else _content(tensor))


def first_fingerprint(submission: Submission, tensor: LabelledTensor) -> str:
    """As schema 0001 has it, which goes through every cell, observed or not."""
    return _digest(submission, (block.tobytes() for block in blocks(tensor.cells)))


def _digest(submission: Submission, content: Iterable[bytes]) -> str:
    tensor, webhook = submission.tensor, submission.webhook
    request = [
        tensor if isinstance(tensor, str) else [list(map(int, tensor.shape)), *tensor.dims],
        submission.settings.model_dump(mode="json", exclude_defaults=True),
        submission.metadata,
        webhook and [webhook.url, webhook.secret and webhook.secret.get_secret_value()],
        *([] if submission.model is None else [submission.model]),
    ]
    text = json.dumps(request, sort_keys=True, default=lambda dim: [dim.name, dim.labels])
    digest = hashlib.sha256(text.encode())
    for piece in content:
        digest.update(piece)
    return digest.hexdigest()


def _content(tensor: LabelledTensor) -> Iterator[bytes]:
    for dim in tensor.dims:
        yield dim.model_dump_json(exclude={"name", "labels"}, exclude_defaults=True).encode()
    for positions, values in entries_of(tensor.cells):
        # In pairs, so that the length of the blocks makes no difference.
        yield np.stack([positions, values.view(np.int64)], axis=1).tobytes()
    if tensor.censored:
        yield from (array.tobytes() for array in vars(tensor.censored).values())
    if tensor.upload:
        with tensor.upload.open("rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
