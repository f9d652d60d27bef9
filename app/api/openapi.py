"""The parts of the OpenAPI document that FastAPI cannot infer from streamed bodies."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.entries import EntriesRequest
from app.api.problems import MEDIA_TYPE, ProblemDocument
from app.api.schemas import JobRequest, JsonTensor
from app.formats import MEDIA_TYPES, TensorFormat

Json = dict[str, Any]
Responses = dict[int | str, Json]

DESCRIPTION = """
Fills in the missing entries of multi-way data.

1. Upload a tensor to `POST /v1/tensors`, or put a small one in the job itself.
2. Start a job with `POST /v1/jobs`. With `Prefer: wait=60` the reply waits for its end.
3. Download `GET /v1/jobs/{job_id}/completed`, or ask for entries, slices and factors.

Indices and modes count from 0. Every error is `application/problem+json`.
"""

_BINARY = {"type": "string", "format": "binary"}
_DENSE = {
    "data": [
        [[1, 2, 3], [2, None, 6], [3, 6, 9], [4, 8, 12]],
        [[2, 4, 6], [4, 8, 12], [6, 12, None], [8, 16, 24]],
        [[3, 6, 9], [6, 12, 18], [9, 18, 27], [None, 24, 36]],
    ],
    "dims": ["site", "day", "sensor"],
}
_SPARSE = {
    "shape": [3, 3],
    "indices": [[0, 0], [0, 1], [0, 2], [1, 0], [1, 2], [2, 0], [2, 1], [2, 2]],
    "values": [1, 2, 3, 2, 6, 3, 6, 9],
}


def _reference(model: type[BaseModel]) -> Json:
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def _json(model: type[BaseModel], **examples: Json) -> Json:
    shown = {name: {"value": value} for name, value in examples.items()}
    return {"application/json": {"schema": _reference(model), "examples": shown}}


def _form(**fields: Json) -> Json:
    schema = {"type": "object", "required": ["file"], "properties": {"file": _BINARY, **fields}}
    return {"multipart/form-data": {"schema": schema}}


def _json_field(example: str) -> Json:
    return {"type": "string", "description": "JSON, as in the JSON body.", "examples": [example]}


def _body(content: Json) -> Json:
    return {"requestBody": {"required": True, "content": content}}


TENSOR_BODY = _body(
    _json(JsonTensor, dense=_DENSE, sparse=_SPARSE)
    | _form()
    | {"application/octet-stream": {"schema": _BINARY}}
)
JOB_BODY = _body(
    _json(
        JobRequest,
        automatic={"tensor": _DENSE},
        convex={"tensor": _SPARSE, "settings": {"method": "constraint"}, "metadata": {"run": 7}},
    )
    | _form(
        settings=_json_field('{"method": "auto"}'),
        metadata=_json_field("{}"),
        webhook=_json_field("null"),
        model={"type": "string", "description": "The id of a job whose model fills this tensor."},
    )
)
ENTRIES_BODY = _body(_json(EntriesRequest, indices={"indices": [[0, 1, 1], [1, 2, 2]]}))

PROBLEMS: Responses = {
    status: {"description": what, "content": {MEDIA_TYPE: {"schema": _reference(ProblemDocument)}}}
    for status, what in {
        "4XX": "Refused: `detail` names the cause and the remedy.",
        "503": "The database is out of reach: try again after `Retry-After` seconds.",
        "507": "The disk is full.",
    }.items()
}


def download(formats: Iterable[TensorFormat], json_model: type[BaseModel]) -> Responses:
    files = {MEDIA_TYPES[name].partition(";")[0]: {"schema": _BINARY} for name in formats}
    files.pop("application/json")
    return {200: {"model": json_model, "description": "In the `format` asked.", "content": files}}


def complete_document(app: FastAPI) -> None:
    """Add the models that only the hand-written parts refer to, when the document is asked for."""
    inferred = app.openapi

    def document() -> Json:
        schema = inferred()
        models = (JobRequest, JsonTensor, EntriesRequest, ProblemDocument)
        _, added = models_json_schema(
            [(model, "validation") for model in models],
            ref_template="#/components/schemas/{model}",
        )
        schema["components"]["schemas"] = added["$defs"] | schema["components"]["schemas"]
        for operation in (each for path in schema["paths"].values() for each in path.values()):
            _lead_with_bytes(operation["responses"].get("200", {}))
        _replace_constants(schema["components"])
        return schema

    app.openapi = document  # type: ignore[method-assign]


def _lead_with_bytes(response: Json) -> None:
    """A generated client decodes a download as the first type listed, whichever was asked for."""
    content = response.get("content", {})
    if any(kind.get("schema") == _BINARY for kind in content.values()):
        response["content"] = {"application/octet-stream": {"schema": _BINARY}} | content


def _replace_constants(node: Any) -> None:
    """A generated client raises on a `const` in a union before it has tried the other types."""
    if isinstance(node, dict):
        for choice in node.get("anyOf", ()):
            if isinstance(constant := choice.pop("const", None), str):
                choice["enum"] = [constant]
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            _replace_constants(child)
