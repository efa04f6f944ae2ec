"""What every Debian package of ours must hold."""

import gzip
import shutil
import subprocess


def make_package(build, folder):
    """Returns the package, and the prefix of its unpacked files."""
    subprocess.run(["cpack", "--config", build / "CPackConfig.cmake", "-B", folder], check=True, timeout=900)
    (deb,) = folder.glob("*.deb")
    subprocess.run(["dpkg-deb", "--extract", deb, folder / "root"], check=True)
    prefix = folder / "root/usr"
    page = gzip.decompress((prefix / "share/man/man1/lobula.1.gz").read_bytes()).decode()
    assert ".SS run\n" in page and "\\-\\-source" in page
    if shutil.which("lintian"):
        found = subprocess.run(["lintian", "--fail-on", "error", deb], capture_output=True, text=True)
        assert found.returncode == 0, found.stdout + found.stderr
    return deb, prefix
