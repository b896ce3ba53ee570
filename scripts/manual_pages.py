"""Doxygen's input filter: prints the manual pages of a C file, which are in PETSc's format, as Doxygen comments with their declarations."""

import re
import sys
from pathlib import Path

PAGE = re.compile(r"^/\*(@C?|MC|E)\n +(\w+) - (.*?)\n[@ME]\*/\n(typedef enum.*?;|[^{;]*)", re.M | re.S)
GROUPS = {"PC": "preconditioner", "Mat": "preconditioner"}


def convert(paragraph: str) -> str:
    title, _, body = paragraph.strip().partition("\n")
    items = [re.sub(r"\s+", " ", item).partition(" - ")[::2] for item in re.split(r"^[-+.] ", body, flags=re.M)[1:]]
    if parameters := re.fullmatch(r"(In|Out)put Parameters?:", title):
        return "\n".join(f"@param[{parameters[1].lower()}] {name} {text}" for name, text in items)
    if title.startswith(".seealso:"):
        return "@see " + paragraph.removeprefix(".seealso:")
    if not title.endswith(":"):
        return re.sub(r"^ +", "", paragraph, flags=re.M)
    listed = "\n".join(f"- {text}" if name == "*" else f"- `{name.strip('` ')}`: {text}" for name, text in items)
    return f"@par {title[:-1]}\n" + (listed or re.sub(r"^ +", "", body, flags=re.M))


def comment(kind: str, name: str, text: str, declaration: str) -> str:
    group = next((group for prefix, group in GROUPS.items() if name.startswith(prefix)), "stepper")
    body = "\n\n".join(map(convert, text.split("\n\n")))
    body = re.sub(r"`((?:\w*ParaDiag|PCAlphaCirc)\w+(?:\(\))?|MatCreateParaDiag\(\))`", r"\1", body)  # bare names become links
    body = re.sub("`PCALPHACIRC`", "@ref preconditioner", re.sub("`TSPARADIAG`", "@ref stepper", body))
    if kind == "MC":
        return f"/** @defgroup {group} {name}\n@brief {body}\n*/"
    return f"/** @ingroup {group}\n@brief {body}\n*/\n{declaration.strip().rstrip(';')};"


if __name__ == "__main__":
    print("\n\n".join(comment(*page) for page in PAGE.findall(Path(sys.argv[1]).read_text(encoding="utf-8"))))
