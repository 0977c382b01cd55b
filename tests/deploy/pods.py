"""The pods of deploy/ as local processes, each in namespaces of its own.

A pod gets the Dockerfile's files and variables, its volumes, a read-only root, and an address on
a private network that has no route out. It runs this Python and this user, not the image's.
"""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import yaml

from tests.processes import environment
from tests.runs import wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
NAMESPACE = "ted-dask"

_ISOLATED = ["unshare", "--mount", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_ENTER_POD = """
mount --bind "$POD/hosts" /etc/hosts
mount --bind "$POD" "$WORKDIR"
mount -t tmpfs none /dev/shm
mount -o remount,bind,ro /
hostname "$(basename "$POD")"
cd "$WORKDIR"
exec "$@"
"""


def documents(name):
    return list(yaml.safe_load_all((DEPLOY / name).read_text()))


class Image:
    """What the last stage of the Dockerfile puts in place."""

    def __init__(self):
        stage = (DEPLOY / "Dockerfile").read_text().rpartition("\nFROM ")[2].replace("\\\n", "")
        steps = [shlex.split(line) for line in re.findall(r"^[A-Z]+ .*", stage, re.MULTILINE)]
        self.copies = [s[1:] for s in steps if s[0] == "COPY" and not s[1].startswith("--from")]
        self.variables = dict(v.split("=", 1) for s in steps if s[0] == "ENV" for v in s[1:])
        del self.variables["PATH"]
        (self.workdir,) = (step[1] for step in steps if step[0] == "WORKDIR")
        (self.user,) = (step[1] for step in steps if step[0] == "USER")


IMAGE = Image()
CONFIG_MAPS = {
    entry["name"]: {name: (DEPLOY / name).read_bytes() for name in entry["files"]}
    for entry in documents("kustomization.yaml")[0]["configMapGenerator"]
}


def lay_out(spec, folder, secrets):
    """Make `folder` the working directory of a pod's container. Returns its command and env."""
    (container,) = spec["containers"]
    folder.mkdir()
    for source, target in IMAGE.copies:
        path = DEPLOY.parent / source
        (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / target)
    volumes = {volume["name"]: volume for volume in spec["volumes"]}
    for mount in container["volumeMounts"]:
        volume, files = volumes[mount["name"]], {}
        if "configMap" in volume:
            files = CONFIG_MAPS[volume["configMap"]["name"]]
        elif "secret" in volume:
            files = secrets[volume["secret"]["secretName"]]
        place = folder / Path(mount["mountPath"]).relative_to(IMAGE.workdir)
        place.mkdir()
        for name, content in files.items():
            (place / name).write_bytes(content)
    variables = dict(IMAGE.variables)
    for source in container.get("envFrom", []):
        variables |= secrets[source["secretRef"]["name"]]
    for entry in container.get("env", []):
        if "valueFrom" in entry:
            field = entry["valueFrom"]["fieldRef"]["fieldPath"]
            entry = entry | {"value": {"metadata.namespace": NAMESPACE}[field]}
        variables[entry["name"]] = entry["value"]
    command = [re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], w) for w in container["command"]]
    return command, environment(**variables)


def can_isolate():
    if not all(map(shutil.which, ["ip", "unshare", "nsenter"])):
        return False
    if any(Path(place).is_relative_to(IMAGE.workdir) for place in (DEPLOY, os.__file__)):
        return False  # the pods' mounts would hide it
    links = "ip link add name hub type bridge && ip link add name one type veth peer name two"
    script = f"{links} && mount --bind /tmp {IMAGE.workdir} && mount -o remount,bind,ro /"
    trial = subprocess.run([*_ISOLATED, "--net", "sh", "-c", script], capture_output=True)
    return trial.returncode == 0


class Network:
    """Named hosts on one bridge. A namespace lasts as long as the process that holds it."""

    def __init__(self, processes, names):
        self._processes = processes
        self._holders = {name: self._hold(name) for name in ["hub", *names]}
        self._hosts = "127.0.0.1 localhost\n"
        self._ip("hub", "link add name hub up type bridge")
        for number, name in enumerate(names, 1):
            peer = f"peer name eth0 netns {self._holders[name]}"
            self._ip("hub", f"link add name port{number} up master hub type veth {peer}")
            self._ip(
                name, f"addr add 10.0.0.{number}/24 dev eth0\nlink set eth0 up\nlink set lo up"
            )
            self._hosts += f"10.0.0.{number} {name}\n"

    def _hold(self, name):
        pid = self._processes.start(f"{name}-network", ["unshare", "--net", "sleep", 1800]).pid
        wait_until(lambda: os.readlink(f"/proc/{pid}/ns/net") != os.readlink("/proc/self/ns/net"))
        return pid

    def on(self, name):
        """The words that run a command on a host's network."""
        return ["nsenter", f"--net=/proc/{self._holders[name]}/ns/net"]

    def _ip(self, name, lines):
        subprocess.run([*self.on(name), "ip", "-batch", "-"], input=lines, text=True, check=True)

    def start_pod(self, folder, command, variables):
        """Start a laid-out pod on the host that has its folder's name."""
        (folder / "hosts").write_text(self._hosts)
        words = [*self.on(folder.name), *_ISOLATED, "sh", "-ec", _ENTER_POD, "sh", *command]
        places = {"POD": str(folder), "WORKDIR": IMAGE.workdir}
        return self._processes.start(folder.name, words, env=variables | places)
