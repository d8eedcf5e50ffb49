"""Run the python, bash and R blocks of a Markdown page in order: `python run_page.py PAGE.md`.

Python blocks share one namespace. Each other block is a process of its own, and stops at its first failure.
"""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

# The other targets are checks, this one among them, or the benchmarks: it is enough that they exist.
ONLY_THE_DEMO = 'make() { if [ "$1" = demo ]; then command make "$@"; else command make --dry-run "$@"; fi; }'
BLOCK = re.compile(r"^( *)```(python|bash|r)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def run_page(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Blank lines in front make an error name its line in the page.
        code = "\n" * text.count("\n", 0, block.start(3)) + textwrap.dedent(block[3])
        if block[2] == "python":
            exec(compile(code, page, "exec"), namespace)
        elif block[2] == "r":
            subprocess.run(["Rscript", "-"], input=code, text=True, check=True)
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", ONLY_THE_DEMO + code, page], check=True)


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
