"""The limits of containers and batch jobs, on folders laid out as the kernel lays them out."""

import math

import pytest

from geoinv import cgroups, resources

MB = 1_000_000
NONE_IN_VERSION_1 = 9223372036854771712


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lay out this process's groups, the mounts as (mounted part, folder, type, options), and the groups' files."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)

    def lay_out(groups, mounts, folders):
        (tmp_path / "cgroup").write_text(groups)
        lines = ["22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for part, folder, kind, options in mounts:
            point = (tmp_path / folder).as_posix().replace(" ", r"\040")
            lines.append(f"36 32 0:33 {part} {point} rw,nosuid shared:9 - {kind} {kind} {options}")
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n", encoding="utf-8")
        for folder, files in folders.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (tmp_path / folder / name).write_text(f"{content}\n")

    return lay_out


def version_1(limit, used, statistics=""):
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": statistics}


def version_2(limit, used, statistics="", high="max"):
    return {"memory.max": limit, "memory.high": high, "memory.current": used, "memory.stat": statistics}


def test_a_batch_job_under_version_1_whose_limit_is_on_a_parent(system):
    cache = f"inactive_file 1\ntotal_inactive_file {70 * MB}\ntotal_active_file {30 * MB}\ntotal_shmem {50 * MB}"
    system(
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
        [
            ("/", "cpu", "cgroup", "rw,cpu,cpuacct"),
            ("/", "memory", "cgroup", "rw,memory"),
            ("/", "v2", "cgroup2", "rw"),
        ],
        {
            "memory": version_1(NONE_IN_VERSION_1, 9000 * MB),
            "memory/other": version_1(MB, 0),
            "memory/slurm/job_7": version_1(500 * MB, 300 * MB, cache),
            "memory/slurm/job_7/step_0": version_1(NONE_IN_VERSION_1, 100 * MB),
            "cpu": {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100_000},
            "cpu/other": {"cpu.cfs_quota_us": 150_000, "cpu.cfs_period_us": 100_000},
        },
    )
    assert cgroups.free_memory() == 300 * MB and cgroups.cpu_quota() == 1.5
    assert resources.memory_limit() == pytest.approx(240 * MB)


@pytest.mark.parametrize("group", ["/docker/ab12", "/"])
def test_a_container_under_version_1_that_mounts_only_its_own_group(system, group):
    hidden_parent = f"hierarchical_memory_limit {400 * MB}"
    mounts = [("/docker/ab12", "my memory", "cgroup", "rw,memory")]
    system(f"4:memory:{group}\n", mounts, {"my memory": version_1(600 * MB, 100 * MB, hidden_parent)})
    assert cgroups.free_memory() == 300 * MB


@pytest.mark.parametrize(
    ("pod", "own", "free"),
    [
        (version_2(900 * MB, 850 * MB, f"file {500 * MB}\ninactive_file {100 * MB}"), version_2(600 * MB, MB), 150),
        (version_2("max", 850 * MB), version_2(600 * MB, 100 * MB), 500),
        (version_2("max", 850 * MB), version_2(600 * MB, 100 * MB, high=300 * MB), 200),
        (version_2("max", 850 * MB), version_2(600 * MB, 601 * MB), 0),
        (version_2("max", 850 * MB), version_2("max", 100 * MB), math.inf),
    ],
)
def test_the_nested_group_with_the_least_room_decides_under_version_2(system, pod, own, free):
    folders = {"v2/pod": pod | {"cpu.max": "200000 100000"}, "v2/pod/own": own | {"cpu.max": "max 100000"}}
    system("0::/pod/own\n", [("/", "v2", "cgroup2", "rw,nsdelegate")], folders)
    assert cgroups.free_memory() == free * MB and cgroups.cpu_quota() == 2


def test_other_systems_and_unreadable_files_have_no_limits(system):
    assert cgroups.free_memory() == cgroups.cpu_quota() == math.inf
    system("nonsense\n0::/\n", [("/", "v2", "cgroup2", "rw")], {"v2": {"memory.max": "", "cpu.max": "1 0"}})
    assert cgroups.free_memory() == cgroups.cpu_quota() == math.inf
