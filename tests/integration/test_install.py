"""What `cmake --install` installs: the units, the man pages, the completion and the examples."""
import gzip
import os
import re
import subprocess
from pathlib import Path

import pytest

from manual import dead_links
from support import POLLGATE, ROOT, pollgate

UNITS = ["pollgate.service", "pollgate@.service"]


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def install(prefix):
    output("cmake", "--install", Path(POLLGATE).parent, "--prefix", prefix)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prefix")
    install(folder)
    return folder


def subcommands():
    return re.findall(r"^  ([a-z]+) ", pollgate("--help").stdout.partition("Subcommands:")[2].partition("\n\n")[0],
                      re.MULTILINE)


def source_of(page):
    return gzip.decompress(page.read_bytes()).decode().replace("\\-", "-")


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_finds_no_fault_and_little_exposure(prefix, unit):
    file = prefix / "lib/systemd/system" / unit
    assert f"ExecStart={prefix}/bin/pollgate run " in file.read_text()
    if os.geteuid() != 0 and not Path("/run/systemd").exists():
        pytest.skip("systemd-analyze needs /run/systemd, which only root can make")
    output("systemd-analyze", "security", "--offline=true", "--threshold=15", file)
    # It also says what it thinks of this machine's own units.
    done = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True, timeout=120,
                          env=os.environ | {"MANPATH": str(prefix / "share/man")})
    assert done.returncode == 0 and "pollgate" not in done.stderr, done.stderr


def test_the_template_differs_from_the_unit_only_by_its_name():
    plain, template = ((ROOT / "systemd" / unit).read_text() for unit in UNITS)
    assert template.replace(" (%i)", "").replace("%i.toml", "pollgate.toml").replace("/%i", "") == plain


def test_installing_again_keeps_the_users_configuration(tmp_path):
    install(tmp_path)
    file = tmp_path / "etc/pollgate/pollgate.toml"
    output(tmp_path / "bin/pollgate", "check", "-c", file)
    file.write_text("# mine\n")
    install(tmp_path)
    assert file.read_text() == "# mine\n"


def test_the_examples_are_valid(prefix):
    examples = list((prefix / "share/doc/pollgate/examples").glob("*.toml"))
    assert examples
    for file in examples:
        assert pollgate("check", "-c", file).returncode == 0, file


def test_the_changelog_begins_with_this_version(prefix):
    headings = re.findall(r"^## (.*)", (prefix / "share/doc/pollgate/CHANGELOG.md").read_text(), re.MULTILINE)
    assert headings[0] == pollgate("--version").stdout.split()[-1]


def test_the_links_of_the_installed_manual_lead_somewhere(prefix):
    pages = list((prefix / "share/doc/pollgate").rglob("*.md"))
    assert pages
    assert [(page.name, link) for page in pages for link in dead_links(page)] == []


def test_the_man_pages_are_well_formed(prefix):
    for page in ("pollgate", "pollgate.toml"):
        assert "SEE ALSO" in output("man", "--warnings", "-M", prefix / "share/man", page,
                                    env=os.environ | {"LC_ALL": "C.UTF-8", "MANWIDTH": "80"})


def test_the_man_page_has_every_subcommand_and_option(prefix):
    common, *sections = source_of(prefix / "share/man/man1/pollgate.1.gz").split("\n.SS ")
    described = {section.split()[0]: common + section for section in sections}
    assert subcommands()
    for name in subcommands():
        options = re.findall(r"^  (?:-\w,)?(--[\w-]+)", pollgate(name, "--help").stdout, re.MULTILINE)
        assert [option for option in options if option not in described[name]] == [], name


@pytest.mark.parametrize("line, offered", [("de", {"decode", "demo"}), ("simulate --c", {"--config"}),
                                           ("decode p", {"pics", "profibus_pa"}), ("simulate -c ", set())])
def test_bash_completes(prefix, line, offered):
    script = ('source "$1"; COMP_WORDS=("${@:2}"); COMP_CWORD=$(($# - 2));'
              '_pollgate "$2" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"')
    assert set(output("bash", "-c", script, "bash", prefix / "share/bash-completion/completions/pollgate", POLLGATE,
                      *line.split(" ")).split()) == offered
