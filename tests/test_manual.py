"""The commands that the README and the worked example show, and the links between the pages."""

import re
import shlex

from harness import BUILD, LIBRARY, ROOT, SANITIZED, each, need, petsc_has, succeed

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"\d[-+.\de]*"
README_COMMANDS = re.findall(r"^    (\S.*?)(?: +#.*)?$", PAGES[0].read_text(), re.M)


def shell(script):
    need(not SANITIZED and not petsc_has("USE_DEBUG"), "too slow without optimisation")
    script = script.replace("build/lib/libparadiag.so", str(LIBRARY)).replace(" build/", f" {BUILD}/").replace('"build/', f'"{BUILD}/')
    return succeed(["bash", "-ec", f'make() {{ command make BUILD={shlex.quote(str(BUILD))} "$@"; }}\n{script}'], cwd=ROOT)


def shows(output, line):
    """Times and counts vary between machines, but the answer does not."""
    pattern = " +".join(NUMBER.join(map(re.escape, re.split(NUMBER, word))) for word in line.removesuffix(" ...").split())
    return line in output if line.startswith("area=") else re.search(pattern, output)


@each("command", *(command for command in README_COMMANDS if command != "make check"))  # which is running now
def test_readme_command(command):
    output = shell(command.replace("./app", "build/tutorials/heat"))
    assert output["error"] < 1e-5 and output["iterations"] > 0, output


def test_worked_example():
    blocks = "".join(re.findall(r"```console\n(.*?)```", (ROOT / "docs/example.md").read_text(), re.S))
    commands, shown = zip(*(step.split("\n", 1) for step in re.split(r"^\$ ", blocks, flags=re.M)[1:]), strict=True)
    outputs = shell("\necho NEXT\n".join(commands)).split("NEXT\n")
    for command, lines, output in zip(commands, shown, outputs, strict=True):
        assert not [line for line in lines.splitlines() if not shows(output, line)], f"{command}\n{output}"


def test_links_lead_somewhere():
    def anchors(page):
        return [re.sub(r"[^-\w ]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", page.read_text(), re.M)]

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([-\w./]*)(?:#([-\w]+))?\)", page.read_text())]
    targets = [(page.name, page.parent / name if name else page, anchor) for page, name, anchor in links]
    broken = [(name, path.name, anchor) for name, path, anchor in targets if not path.exists() or (anchor and anchor not in anchors(path))]
    assert links and not broken
