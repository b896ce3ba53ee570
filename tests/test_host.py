"""What the library learns of its surroundings: free memory, and the precision of the application's PETSc."""

import sys

from harness import each, expect_error, need, petsc_has, run, run_alone

SYSTEM = "tests/inner_system"
MACHINE = 1024 * 10**6
V1 = "30 24 0:26 {top} /sys/fs/cgroup/memory rw,nosuid shared:9 - cgroup cgroup rw,memory\n"
V2 = "29 24 0:25 {top} /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"
OTHERS = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n31 24 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
NO_LIMIT = 9223372036854771712  # as version 1 puts it


def v1(folder, limit, used=0, mount="memory"):
    stat = f"rss 1\nrss_huge 2\ntotal_cache 777\ntotal_rss_huge 3\ntotal_rss {used}\n"
    return {f"{mount}{folder}/memory.limit_in_bytes": f"{limit}\n", f"{mount}{folder}/memory.stat": stat}


def v2(folder, limit, used=0, shared=0, high="max"):
    stat = f"anon_thp 3\nanon {used}\nfile 777\nshmem {shared}\n"
    return {f".{folder}/memory.max": f"{limit}\n", f".{folder}/memory.high": f"{high}\n", f".{folder}/memory.stat": stat}


@each(
    "machine, groups, mounts, files, free",
    ("Slurm, v2", "0::/slurm/job/step/task", V2, v2("/slurm/job", 9000, 1000, 500) | v2("/slurm/job/step/task", "max", 10), 7500),
    ("Slurm, v1", "5:cpu,cpuacct:/other\n4:memory:/slurm/job/step", V1, v1("", NO_LIMIT) | v1("/slurm/job", 9000, 1000), 8000),
    ("a fuller parent", "0::/a/b", V2, v2("/a", 9000, 8000) | v2("/a/b", 5000, 10), 1000),
    ("a tighter child", "0::/a/b", V2, v2("/a", 9000, 100) | v2("/a/b", 5000, 10), 4990),
    ("a throttle", "0::/a", V2, v2("/a", 9000, 100, high=3000), 2900),
    ("a sibling's limit", "0::/a/b", V2, v2("/a/b", "max") | v2("/a/c", 10), MACHINE),
    ("a container with a namespace", "0::/", V2, v2("", 9000, 1000), 8000),
    ("a container without", "4:memory:/box/job", V1.format(top="/box"), v1("", 9000) | v1("/job", 4000), 4000),
    ("another's mount", "4:memory:/boxes/job", V1.format(top="/box"), v1("", 9000), MACHINE),
    ("both versions", "4:memory:/a\n1:name=systemd:/b\n0::/b", V2 + V1, v1("/a", 9000) | v1("/b", 10), 9000),
    ("joint controllers", "4:cpu,memory:/a", V1.replace("/memory", "/x").replace("rw,m", "rw,cpu,m"), v1("/a", 9000, mount="x"), 9000),
    ("a limit above the machine's", "4:memory:/a", V1, v1("/a", NO_LIMIT), MACHINE),
    ("no control groups", "", "", {}, MACHINE),
    ("garbled files", "nonsense\n0::/a", f"x - \n - cgroup2\n{V2}", v2("/a", "", "nan"), MACHINE),
)
def test_free_memory(machine, groups, mounts, files, free, tmp_path):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    tree |= {"proc/self/cgroup": f"{groups}\n", "proc/self/mountinfo": OTHERS + mounts.format(top="/")}
    tree["proc/meminfo"] = "MemTotal:  9000000 kB\nMemAvailable:    1000000 kB\n"
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert run(SYSTEM, f"-no_step -root {tmp_path}")["free"] == free


def test_memory_is_unlimited_where_nothing_is_known(tmp_path):
    assert run(SYSTEM, f"-no_step -root {tmp_path}")["free"] > 1e20


@each("ranks", 1, 2)
def test_memory_of_this_machine_under_fp_trap(ranks):
    need(sys.platform == "linux", "only Linux tells")
    output = run(SYSTEM, "-no_step", ranks)
    assert output["small"] == 1 and output["huge"] == 0


OWN = ("double", "complex" if petsc_has("USE_COMPLEX") else "double")
TYPES = [("double", "double"), ("double", "complex"), ("single", "single"), ("single", "complex"), ("quadruple", "quadruple")]


@each("name, real, scalar", *((f"{real} {'complex' if scalar == 'complex' else 'real'}", real, scalar) for real, scalar in TYPES))
def test_loads_only_into_its_own_precision(name, real, scalar):
    need(sys.platform == "linux", "the program cannot stand in for a function of PETSc's")
    options = f"-no_step -real {real} -scalar {scalar}"
    if (real, scalar) == OWN:
        assert run_alone("tests/precision", options)["loaded"]
    else:
        expect_error("tests/precision", options, f"with {name.replace(' ', '-precision ')} scalars")
