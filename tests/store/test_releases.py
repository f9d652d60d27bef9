"""What a release stored opens, whole, in this one.

After a change to what is stored, add its backup with `python -m tests.store.test_releases`, and
leave the older ones as they are.
"""

import gzip
import json
import tempfile
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest

from app.store import schema
from app.store.backup import back_up, restore
from tests.api.calls import WAIT, ok, problem, solve, upload
from tests.support.problems import low_rank
from tests.support.service import Site
from tests.support.stored import listed

RELEASES = Path(__file__).with_name("releases")
PARTS = ["slice?intervals=true", "history", "spectrum", "tucker", "parafac", "holdout", "outliers"]


def includes(now, then, slack):
    """A later release may add fields."""
    if isinstance(then, dict):
        return all(key in now and includes(now[key], then[key], slack) for key in then)
    if isinstance(then, list):
        return len(now) == len(then) and all(map(includes, now, then, repeat(slack)))
    return now == (pytest.approx(then, abs=slack) if slack and isinstance(then, float) else then)


def replies(client, paths):
    fetched = {path: client.get(path).raise_for_status() for path in paths}
    return {path: reply.text if "csv" in path else reply.json() for path, reply in fetched.items()}


def test_the_current_schema_has_its_backup():
    assert (RELEASES / f"{schema.latest_revision()}.backup.gz").exists()


@pytest.mark.parametrize("release", sorted(path.name[:4] for path in RELEASES.glob("*.backup.gz")))
def test_a_backup_gives_the_replies_that_it_gave(release, any_service, tmp_path):
    backup, recorded = (
        gzip.decompress((RELEASES / f"{release}.{kind}.gz").read_bytes())
        for kind in ("backup", "json")
    )
    (tmp_path / "backup").write_bytes(backup)
    service = any_service
    service.empty()
    restore(tmp_path / "backup", service.backend.database)
    then = json.loads(recorded)
    now = replies(service.client, then)
    # A sparse result's slice is computed anew from its model, so it may be rounded otherwise.
    slack = {path: 1e-5 * ("&at=" in path) for path in then}
    assert [path for path in then if not includes(now[path], then[path], slack[path])] == []
    client = service.client
    for job in then["/v1/jobs"]["items"]:
        assert len(ok(client.get(f"{job['links']['self']}/parafac?components=1"))["weights"]) == 1
        applied = {"tensor_id": job["tensor_id"], "model": job["id"]}
        if job.get("model_bytes"):
            assert ok(client.post("/v1/jobs", json=applied, headers=WAIT), 201)["result"]
        else:
            problem(client.post("/v1/jobs", json=applied), 409, "has no model")
            again = service.submit(job["tensor_id"], job["settings"])
            assert service.finished(again)["result"]["ranks"] == job["result"]["ranks"]


def record(folder):
    """A labelled table, arrays in each of the stored layouts, and a model of each kind."""
    data = low_rank((7, 6, 5), observed=0.8)[0]
    rows = [f"Zoë {i},{2000 + j},{k},kg,{data[i, j, k]}" for i, j, k in np.ndindex(data.shape)]
    with Site(folder, None) as site:
        service = site.service()
        client = service.client
        table = upload(client, "\n".join(["site,year,depth,unit,value", *rows]).encode())
        job = solve(client, table, loss="absolute", holdout=0.2, parafac_components=2)
        paths = ["/v1/jobs", "/v1/tensors", job["links"]["tensor"]]
        paths += [f"{job['links']['self']}/{part}" for part in [*PARTS, "completed?format=csv"]]
        for observed in (0.01, 1):
            tensor = upload(client, low_rank((30, 20), (2, 2), observed)[0])
            paths.append(f"/v1/tensors/{tensor['id']}/slice")
        modelled = solve(client, table, method="auto", parafac_components=2, split_half=0)
        cells = listed((150, 140, 130, 120), 300).cells
        indices = np.transpose(np.unravel_index(cells.positions, cells.shape)).tolist()
        document = {"shape": cells.shape, "indices": indices, "values": cells.values.tolist()}
        sparse = solve(client, upload(client, json.dumps(document)), method="auto")
        paths += [modelled["links"]["parafac"], f"{sparse['links']['tensor']}/gaps?max_cells=100"]
        paths.append(f"{modelled['links']['completed']}?format=csv")
        at = ",".join(map(str, indices[0]))
        paths.append(f"{sparse['links']['slice']}?modes=2&at={at}&intervals=true")
        back_up(service.backend.database, folder / "backup")
        contents = {
            "backup": (folder / "backup").read_bytes(),
            "json": json.dumps(replies(client, paths)).encode(),
        }
    for kind, content in contents.items():
        with (RELEASES / f"{schema.latest_revision()}.{kind}.gz").open("xb") as file:
            file.write(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        record(Path(name))
