"""The DaskJob's own commands, on separate networks and file systems, over TLS and S3."""

import csv
import json
import random
import shutil
import subprocess

import pytest
from dask_kubernetes.operator.controller import controller

import ted_dask as td
from ted_dask.jit.folders import readable_folders
from ted_dask.pipeline.preload import compile_kernels
from tests.deploy import pods
from tests.processes import Processes, environment
from tests.runs import wait_until
from tests.runtime.soak_jobs import structures

pytestmark = pytest.mark.slow

(JOB,) = pods.documents("daskjob.yaml")
NAME = JOB["metadata"]["name"]
SCHEDULER, WORKERS, RUNNER = f"{NAME}-scheduler", ["worker-a", "worker-b"], "runner"
STORAGE = {
    "AWS_ACCESS_KEY_ID": "made-up-key-id",
    "AWS_SECRET_ACCESS_KEY": "made-up-secret",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": "http://s3:9000",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "/dev/null",
    "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
}


def certificate(folder):
    subprocess.run([pods.DEPLOY / "make-certificate.sh", folder], check=True, capture_output=True)
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def copy_compiled_kernels(cache):
    """In place of the image's bundle, or each pod would compile for a minute."""
    for folder in readable_folders():
        if folder.exists():
            ignored = shutil.ignore_patterns("*.pyc", "*.lock", "*.tmp")
            shutil.copytree(folder, cache / "ted-dask", ignore=ignored, dirs_exist_ok=True)


class Cluster:
    """The pods as the operator builds them from the DaskJob."""

    def __init__(self, processes, folder):
        self.processes, self.folder = processes, folder
        self.network = pods.Network(processes, ["s3", SCHEDULER, *WORKERS, RUNNER])
        self.secrets = {"ted-dask-tls": certificate(folder / "tls"), "ted-dask-storage": STORAGE}
        spec, labels = JOB["spec"]["cluster"]["spec"], {"annotations": {}, "labels": {}}
        moto = ["moto_server", "--host=10.0.0.1", "--port=9000"]
        processes.start("s3", [*self.network.on("s3"), *moto], env=environment(**STORAGE))
        for name in WORKERS:
            deployment = controller.build_worker_deployment_spec(
                NAME, pods.NAMESPACE, NAME, name, spec["worker"]["spec"], **labels
            )
            launch = pods.lay_out(
                deployment["spec"]["template"]["spec"], folder / name, self.secrets
            )
            copy_compiled_kernels(folder / name / "cache")
            self.network.start_pod(folder / name, *launch)
        launch = pods.lay_out(spec["scheduler"]["spec"], folder / SCHEDULER, self.secrets)
        self.network.start_pod(folder / SCHEDULER, *launch)
        runner = controller.build_job_pod_spec(
            NAME, NAME, pods.NAMESPACE, JOB["spec"]["job"]["spec"], **labels
        )
        self.command, self.variables = pods.lay_out(runner["spec"], folder / RUNNER, self.secrets)
        self.scratch = folder / RUNNER / "scratch"
        copy_compiled_kernels(folder / RUNNER / "cache")
        wait_until(lambda: "Running on" in processes.log("s3"))
        wait_until(lambda: all("Registered to" in processes.log(name) for name in WORKERS))

    def run(self, command, code=0, **variables):
        """Run a command in the runner's pod, and return what it printed."""
        pod = self.network.start_pod(self.folder / RUNNER, command, self.variables | variables)
        assert pod.wait(timeout=240) == code, self.processes.log(RUNNER)
        return self.processes.log(RUNNER)

    def python(self, script):
        return self.run(["python", "-c", script])

    def upload(self, name):
        self.python(
            "import fsspec; s3 = fsspec.filesystem('s3'); s3.makedirs('trees', exist_ok=True)\n"
            f"s3.put_file('scratch/inputs/{name}', 'trees/incoming/{name}')"
        )

    def get(self, path):
        """As the operator and the kubelet do: plain HTTP, with no certificate."""
        url = f"http://{SCHEDULER}:8787{path}"
        return self.python(f"import urllib.request as r; print(r.urlopen('{url}').read().decode())")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if not (pods.can_isolate() and shutil.which("openssl")):
        pytest.skip("needs openssl, iproute2 and the right to make namespaces")
    compile_kernels()
    folder = tmp_path_factory.mktemp("pods")
    with Processes(folder) as processes:
        yield Cluster(processes, folder)


def test_the_nightly_job_runs_and_grows(cluster, tmp_path):
    rng, inputs = random.Random(1), cluster.scratch / "inputs"
    inputs.mkdir()
    for night in ("monday.dbn", "tuesday.dbn"):
        (inputs / night).write_text(structures(300, rng))
        cluster.upload(night)
        log = cluster.run(cluster.command)
        assert "cluster tls://" in log and "workers 2" in log
    config = td.read_config(pods.DEPLOY / "job.toml")
    cluster.run(["ted-dask", "export", config["out"], "scratch/pairs.csv"])
    with open(cluster.scratch / "pairs.csv") as file:
        rows = [(int(r["left"]), int(r["right"]), int(r["distance"])) for r in csv.DictReader(file)]

    trees = td.read(inputs)
    matrix = td.cdist(trees, trees)
    near = zip(*(matrix <= config["max_distance"]).nonzero(), strict=True)
    assert sorted(rows) == [(i, j, matrix[i, j]) for i, j in near if i < j]
    assert len(rows) > 100
    counts = cluster.python(
        "import distributed\n"
        "with distributed.Client() as client:\n"
        "    print(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))"
    )
    assert [count > 0 for count in json.loads(counts)] == [True, True]
    for name in (SCHEDULER, *WORKERS):
        assert "Traceback" not in cluster.processes.log(name)
    assert all("kernels ready" in cluster.processes.log(name) for name in WORKERS)


def test_the_probes_and_the_autoscaler_are_answered(cluster):
    container = JOB["spec"]["cluster"]["spec"]["scheduler"]["spec"]["containers"][0]
    for probe in ("readinessProbe", "livenessProbe"):
        assert cluster.get(container[probe]["httpGet"]["path"]) == "ok\n"
    assert json.loads(cluster.get("/api/v1/adaptive_target")) == {"workers": 0}


def test_pods_share_no_files(cluster):
    (cluster.scratch / "own.bracket").write_text("{a}\n{b}\n")
    log = cluster.run(["ted-dask", "pairs", "scratch/own.bracket", "-o", "scratch/out"], code=1)
    assert "cannot see /srv/scratch/out" in log


def test_a_client_with_no_certificate_is_refused(cluster):
    # Dask's own client will not even try without one, so ask the scheduler directly.
    answers = cluster.python(
        "import socket, ssl\n"
        "context = ssl.create_default_context(cafile='tls/ca.crt')\n"
        "context.check_hostname = False\n"
        "for _ in 'without', 'with':\n"
        f"    with context.wrap_socket(socket.create_connection(('{SCHEDULER}', 8786))) as link:\n"
        "        try: print('greeted' if link.recv(1) else 'refused')\n"
        "        except OSError: print('refused')\n"
        "    context.load_cert_chain('tls/tls.crt', 'tls/tls.key')"
    )
    assert answers.split() == ["refused", "greeted"]
    assert "PEER_DID_NOT_RETURN_A_CERTIFICATE" in cluster.processes.log(SCHEDULER)


def test_a_run_with_another_authoritys_certificate_is_refused(cluster):
    certificate(cluster.scratch / "foreign")
    log = cluster.run(
        cluster.command,
        code=1,
        DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT="scratch/foreign/tls.crt",
        DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY="scratch/foreign/tls.key",
        DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="30s",
    )
    assert "cannot reach the scheduler" in log and "Traceback" not in log
    assert "CERTIFICATE_VERIFY_FAILED" in cluster.processes.log(SCHEDULER)
