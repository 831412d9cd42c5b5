import os
import shutil
import subprocess
import sys

import pytest

from dyepack.errors import InputError
from dyepack_client.scanning.listing import Listing, Location

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git makes the repositories")


def git(folder, *words):
    identity = ["-c", "user.name=A", "-c", "user.email=a@example.org"]
    done = subprocess.run(["git", "-C", folder, *identity, *words], check=True, capture_output=True)
    return done.stdout.decode().strip()


def commit(folder, **files):
    for name, text in files.items():
        (folder / name).write_text(text)
    git(folder, "add", "-A")
    git(folder, "commit", "-m", "Save")
    return git(folder, "rev-parse", "HEAD")


def listed(*paths):
    """Each content's locations, and the reasons for all that is skipped."""
    found = {}
    with Listing(paths) as listing:
        reasons = [one.reason for one in listing.skipped]
        for content in listing:
            try:
                with content.open() as stream:
                    found[stream.read().decode(errors="replace")] = content.locations
            except InputError as error:
                reasons.append(str(error))
    return found, " ".join(reasons)


@pytest.fixture
def repo(tmp_path):
    git(tmp_path, "init", "--template=", "-b", "main", "repo")
    return tmp_path / "repo"


@pytest.mark.parametrize("packed", [False, True])
def test_every_object_is_listed_with_its_first_commit(repo, packed):
    long = "a line of text\n" * 200
    first = commit(repo, kept="same", old=long)
    second = commit(repo, old=long + "more", twin="same")
    git(repo, "checkout", "-b", "gone")
    dropped = commit(repo, branch="on a deleted branch")
    git(repo, "checkout", "main")
    git(repo, "branch", "-D", "gone")
    (repo / "kept").write_text("stashed")
    git(repo, "stash")
    for text in ("unstaged again", "staged"):
        (repo / "new").write_text(text)
        git(repo, "add", "new")
    (repo / "new").write_text("only on disk")
    if packed:
        git(repo, "repack", "-adk")
    found, reasons = listed(repo)
    assert found["same"] == [Location("kept", first), Location("twin", second)]
    assert found[long] == [Location("old", first)]
    assert found[long + "more"] == [Location("old", second)]
    assert found["on a deleted branch"] == [Location("branch", dropped)]
    assert found["stashed"][0].path == "kept"
    assert found["staged"] == found["only on disk"] == [Location("new")]
    assert found["unstaged again"][0].path.startswith(".git/objects/")
    assert not reasons


def test_bare_nested_linked_and_sha256_repositories_are_read(repo, tmp_path):
    first = commit(repo, a="one")
    commit(repo, a="two")
    (outer := tmp_path / "outer").mkdir()
    git(outer, "clone", "--bare", "--shared", repo, "deep/bare.git")
    assert listed(outer)[0]["one"] == [Location("deep/bare.git/a", first)]
    git(repo, "worktree", "add", tmp_path / "linked")
    assert listed(tmp_path / "linked")[0]["one"] == [Location("a", first)]
    git(tmp_path, "init", "--object-format=sha256", "wide")
    first = commit(tmp_path / "wide", a="one")
    commit(tmp_path / "wide", a="two")
    git(tmp_path / "wide", "gc")
    assert listed(tmp_path / "wide")[0]["one"] == [Location("a", first)]


def test_what_is_missing_from_a_repository_is_said(repo, tmp_path):
    commit(repo, a="one")
    commit(repo, a="two", big=f"version https://git-lfs.github.com/spec/v1\noid sha256:{'a' * 64}")
    git(tmp_path, "clone", "--depth=1", repo.as_uri(), "shallow")
    reasons = listed(tmp_path / "shallow")[1]
    assert "shallow clone" in reasons and "LFS pointer" in reasons
    git(repo, "gc")
    [pack] = (repo / ".git/objects/pack").glob("*.pack")
    pack.chmod(0o600)
    pack.write_bytes(pack.read_bytes()[:60])
    found, reasons = listed(repo)
    assert "two" in found and "damaged" in reasons


def test_links_and_pipes_are_safe(tmp_path):
    (folder := tmp_path / "folder").mkdir()
    (folder / "a").write_text("text")
    (tmp_path / "outside").write_text("private")
    for name, target in {"up": ".", "x": "y", "y": "x", "out": "../outside"}.items():
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    found, reasons = listed(folder)
    assert found == {"text": [Location("a")]}
    assert reasons.count("leads out") == 1
    with pytest.raises(InputError, match="does not exist"):
        Listing([tmp_path / "nothing"])


def test_listing_imports_nothing_heavy():
    code = "import sys, dyepack_client.scanning.listing; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
