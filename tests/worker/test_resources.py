import os

import pytest

from worker import resources


@pytest.mark.parametrize(
    ("membership", "files", "cores", "memory"),
    [
        ("0::/", {"cpu.max": "400000 100000", "memory.max": "1000"}, 4, 1000),
        ("0::/", {"cpu.max": "250000 100000"}, 2, None),
        ("0::/", {"cpu.max": "50000 100000"}, 1, None),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 16, None),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3, None),
        ("0::/", {"cpu.max": "6400000 100000"}, 16, None),
        (
            "5:memory:/docker/x\n4:cpu,cpuacct:/docker/x",
            {
                "cpu/cpu.cfs_quota_us": "200000",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "2000",
            },
            2,
            2000,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16, None),
    ],
)
def test_a_containers_limits_are_read(tmp_path, monkeypatch, membership, files, cores, memory):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert resources.cores() == cores
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert resources.memory() == (memory or physical)
    assert 0 < resources.job_memory(4) <= resources.job_memory(1) < resources.memory()


@pytest.mark.parametrize(
    ("lanes", "threads"),
    [
        (["large"], 8),
        (["large", "small"], 7),
        (["large", "medium"], 4),
        (["large", "medium", "small", "small"], 3),
        (["medium"] * 9, 1),
    ],
)
def test_eight_cores_are_shared_without_oversubscription(lanes, threads):
    assert resources.thread_share(8, lanes) == threads
