"""Files that are too large, damaged, or ask for what no file may."""

import gzip
import io
import json
import pickle
import resource
import sys
from contextlib import suppress

import h5py
import numpy as np
import psutil
import pytest

from app.formats import FormatError
from tests.api.calls import problem, stored_ids, upload
from tests.formats.files import read, refusal, saved, write

TABLE = "a,b,v\n" + "".join(f"r{i},c{j},{i * j}.5\n" for i in range(9) for j in range(9))


def npy_claiming(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


def hdf5(build):
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        build(root)
    return file.getvalue()


@pytest.mark.faults
@pytest.mark.skipif(sys.platform != "linux", reason="caps another process's memory")
def test_huge_claims_are_refused_under_a_memory_cap(start_service):
    service = start_service(workers=0, max_unpacked_bytes=10**7, max_read_memory_bytes=600 << 20)
    upload(service.client, TABLE.encode())
    before, api = stored_ids(service.client), psutil.Process(service.pid)
    api.rlimit(resource.RLIMIT_DATA, (api.memory_info().data + (300 << 20),) * 2)
    for content, limit in [
        (npy_claiming((10**4,) * 3), "MAX_CELLS"),
        (hdf5(lambda root: root.create_dataset("x", (10**4,) * 3, "f8", chunks=True)), "MAX_CELLS"),
        (gzip.compress(bytes(10**8), 1), "MAX_UNPACKED_BYTES"),
        (saved(np.savez_compressed, np.zeros((2000, 2000))), "MAX_UNPACKED_BYTES"),
    ]:
        problem(service.client.post("/v1/tensors", content=content), 413, f"TENSORFILL_{limit}")
    far = {"shape": [10**9, 10, 10], "indices": [[0, 0, 0]], "values": [1]}
    for content in (json.dumps(far), "1 1 1 1.5\n2 2 2 2.5\n1000000000 9 9 3.5\n"):
        problem(service.client.post("/v1/tensors", content=content), 413, "a mode of length")
    problem(service.client.post("/v1/tensors", content=npy_claiming((500,) * 3)), 422, "truncated")
    problem(service.client.post("/v1/tensors", content=b"[" * 10**6), 422, "MAX_JSON_DEPTH")
    assert stored_ids(service.client) == before


def test_limits_on_bytes_and_modes():
    refusal(TABLE, "TENSORFILL_MAX_UPLOAD_BYTES", status=413, limits={"max_upload_bytes": 100})
    refusal(saved(np.save, np.ones((2,) * 4)), "limit is 3", limits={"max_modes": 3})
    refusal(saved(np.save, np.ones((2,) * 9)), "9 modes")
    refusal(saved(np.save, np.float64(5)), "at least 2 modes")


@pytest.mark.faults
@pytest.mark.parametrize("format", ["npy", "npz", "json", "mat", "nc", "xlsx", "parquet", "gzip"])
def test_a_damaged_file_is_the_files_fault(format):
    whole = gzip.compress(TABLE.encode()) if format == "gzip" else write(format, read(TABLE))
    refusal(whole[: len(whole) * 2 // 3], child=True)
    rng = np.random.default_rng(0)
    for _ in range(2):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(10, len(whole), 12)] = rng.integers(256, size=12)
        # Some damage only changes values. Any other error would be a 500.
        with suppress(FormatError):
            assert read(damaged.tobytes(), child=True).array.ndim >= 2


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    objects = np.array([[Trap(), Trap()]] * 2)
    for content in (pickle.dumps(Trap()), saved(np.save, objects), saved(np.savez, objects)):
        refusal(content, "never loaded")
    assert not (tmp_path / "sprung").exists()


def test_an_hdf5_file_cannot_reach_another(tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    other.write_bytes(hdf5(lambda root: root.create_dataset("x", data=np.ones((2, 2)))))
    np.ones(4).tofile(raw)
    layout = h5py.VirtualLayout((2, 2), "f8")
    layout[:] = h5py.VirtualSource(str(other), "x", (2, 2))

    def link(root):
        root["x"] = h5py.ExternalLink(str(other), "x")

    def external(root):
        root.create_dataset("x", (2, 2), "f8", external=[(str(raw), 0, 32)])

    refusal(hdf5(link), "no numeric array")
    refusal(hdf5(link), variable="x")
    refusal(hdf5(external), "another file")
    refusal(hdf5(lambda root: root.create_virtual_dataset("x", layout)), "another file")
