"""Our own kernels, factorisation and messages, against the machine's bandwidth and against libraries."""

import re
from pathlib import Path

from measure import Row, RunFailed, run, write_table

FACTORS = {
    "supernodal LDU": "",
    "PETSc LU": "-pc_type lu -pc_factor_mat_ordering_type nd",
    "MUMPS LDLᵀ": "-pc_type cholesky -pc_factor_mat_solver_type mumps",
    "UMFPACK": "-pc_type lu -pc_factor_mat_solver_type umfpack -mat_umfpack_irstep 0",
    "SuperLU": "-pc_type lu -pc_factor_mat_solver_type superlu -mat_superlu_colperm MMD_AT_PLUS_A -mat_superlu_symmetricmode",
}


def direct_blocks(out: Path) -> None:
    rows: list[Row] = []
    for grid, size in {"192²": "-n 192", "24³": "-dimension 3 -n 24"}.items():
        for name, options in FACTORS.items():
            try:
                result = run("benchmarks/inner_factors", f"{size} {options}")
            except RunFailed:
                print(f"{name} needs a complex PETSc that has it")
                continue
            parts = {"first factor": "first", "next factor": "again", "solve": "solve"}
            rows.append({"grid": grid, "solver": name} | {title: 1000 * result[part] for title, part in parts.items()})
    write_table(out / "direct-blocks.csv", rows)


def kernels(out: Path) -> None:
    rows: list[Row] = []
    for grid, size in {"192²": "-n 192 -ldu", "100³": "-dimension 3 -n 100"}.items():
        for name, figures in re.findall(r"KERNEL (.*): (.*)", run("benchmarks/inner_kernels", size).text):
            held, speed, plain = map(float, figures.split())
            rows.append({"grid": grid, "kernel": name, "MB": held / 1e6, "GB/s": speed / 1e9, "share": f"{speed / plain:.0%}"})
    write_table(out / "kernels.csv", rows)


def exchange(out: Path) -> None:
    columns = {"Exchange set-up": "ourplan", "PetscSF set-up": "sfplan", "Exchange move": "ourmove", "PetscSF move": "sfmove"}
    rows: list[Row] = []
    for planes, length in (8, 36864), (96, 36864), (96, 1024):
        result = run("benchmarks/inner_exchange", f"-planes {planes} -rows {length}", 2)
        rows.append({"planes": planes, "rows": length} | {title: 1000 * result[name] for title, name in columns.items()})
    write_table(out / "exchange.csv", rows)
