"""The commands that the README and the pages show, the names that they use, and the links between them."""

import re
import shlex

from harness import BUILD, LIBRARY, ROOT, SANITIZED, each, need, petsc4py, petsc_has, succeed

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page.name: page.read_text() for page in PAGES}
NUMBER = r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
ANSWERS = r"(area=|temperature=|day=|hour=|level=|tolerance=|time ranks=|conductivity:.*)$"
TIMES = r"(seconds=|TSStep +\d+ \S+ |, (about )?)$"


def blocks(page, language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", TEXTS[page], re.S))


def shell(script, folder):
    """Runs in a folder that looks like the checkout, and takes the files that the commands write."""
    need(not SANITIZED and not petsc_has("USE_DEBUG"), "too slow without optimisation")
    (folder / "build").symlink_to(BUILD)
    make = f"make -C {shlex.quote(str(ROOT))} --no-print-directory BUILD={shlex.quote(str(BUILD))}"
    script = re.sub(r"^make(.*)", lambda found: make + found[1].replace(" build/", f" {BUILD}/"), script, flags=re.M)
    return succeed(["bash", "-ec", script.replace("libparadiag.so", LIBRARY.name)], cwd=folder)


def agrees(before, shown, printed, after):
    """Answers hold to their last digit. Errors and counts vary a little between machines, and times a lot."""
    if re.search(ANSWERS, before) or (before.endswith("error=") and "e" not in shown):
        return shown == printed
    if re.search(TIMES, before) and not after.startswith((" iterations", "%")):
        return True
    if before.endswith(("error=", "sequential steps ")):
        return float(printed) <= 10 * float(shown)
    return float(shown) / 2 - 1 <= float(printed) <= 2 * float(shown) + 1


def shows(output, line):
    line = line.removesuffix(" ...").strip()
    numbers = list(re.finditer(NUMBER, line))
    pattern = f"({NUMBER})".join(" +".join(map(re.escape, re.split(" +", text))) for text in re.split(NUMBER, line))
    return any(
        all(agrees(line[: n.start()], n[0], printed, line[n.end() :]) for n, printed in zip(numbers, found.groups(), strict=True))
        for found in re.finditer(pattern, output)
    )


def test_a_wrong_line_is_noticed():
    line = "steps=20  seconds=0.5 error=1e-06 area=0.25"
    assert shows("steps=31 seconds=90.1  error=4e-06 area=0.25", line)
    for old, new in ("steps=20", "steps=50"), ("1e-06", "2e-05"), ("0.25", "0.26"), ("0.25", "-0.25"), ("area", "volume"):
        assert not shows(line.replace(old, new), line)


@each("page", *(page for page in TEXTS if blocks(page, "console")))
def test_console_blocks(page, tmp_path):
    steps = [step.split("\n", 1) for step in re.split(r"^\$ ", blocks(page, "console"), flags=re.M)[1:]]
    steps = [step for step in steps if "tutorials/fit " not in step[0] or not petsc_has("USE_COMPLEX")]  # TAO needs real scalars
    outputs = shell("\necho NEXT\n".join(command for command, _ in steps), tmp_path).split("NEXT\n")
    for (command, lines), output in zip(steps, outputs, strict=True):
        missing = [line for line in lines.splitlines() if not shows(output, line)]
        assert not missing, f"{command}\n{output[-3000:]}"


@each("page", *(page for page in TEXTS if blocks(page, "python")))
def test_python_blocks(page):
    """A comment at the end of a line is what it prints."""
    python, env = petsc4py()
    need(not petsc_has("USE_COMPLEX"), "the example is for real scalars")
    env["PYTHONPATH"] += f":{ROOT / 'python'}"
    output = succeed([python, "-c", blocks(page, "python"), "-dll_append", LIBRARY], env=env)
    lines = re.findall(r"  # (.*)", blocks(page, "python"))
    assert lines and not [line for line in lines if not shows(output, line)] and "Warning" not in output, output


@each("command", *re.findall(r"^    (mpiexec.*?)(?: +#.*)?$", TEXTS["README.md"], re.M))
def test_readme_command(command, tmp_path):
    output = shell(command.replace("./app", "build/tutorials/ground") + " -ts_view", tmp_path)
    assert "type: paradiag" in output and abs(output["temperature"] + 0.15452) < 1.5e-5, output


def test_names_exist():
    text, makefile = "".join(TEXTS.values()), (ROOT / "makefile").read_text()
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.c"))
    options = set(re.findall(r"(?<![\w-])-(?:ts_paradiag|pc_alphacirc|paradiag)_\w*[a-z0-9]\b", text))
    assert len(options) > 15 and not [option for option in options if f'"{option}"' not in source]
    goals = set(re.findall(r"(?:`|^    |^\$ )(?:\w+=\w+ )?make ([a-z][-a-z]*)(?![-\w/])", text, re.M))
    rules = " ".join(re.findall(r"^([a-z][-a-z ]*):", makefile, re.M)).split()
    assert len(goals) > 15 and not goals - set(rules)
    files = set(re.findall(r"(?<![\w/>])(?:tutorials|tests|benchmarks|scripts|src|share/petsc)/[-\w/]+\.\w+", text))
    assert len(files) > 15 and not [name for name in files if not (ROOT / name).exists()]


def test_links_lead_somewhere():
    def anchors(page):
        return [re.sub(r"[^-\w ]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)]

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([-\w./]*)(?:#([-\w]+))?\)", page.read_text())]
    targets = [(page.name, page.parent / name if name else page, anchor) for page, name, anchor in links]
    broken = [(name, path.name, anchor) for name, path, anchor in targets if not path.exists() or (anchor and anchor not in anchors(path))]
    assert links and not broken
