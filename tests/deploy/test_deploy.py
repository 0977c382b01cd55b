"""The manifests against their schemas and each other, and the launcher against a mock API."""

import copy
import functools
import json
import re
import shutil
import subprocess
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import distribution
from ipaddress import ip_address, ip_network

import jsonschema
import kubernetes_validate
import pytest
import yaml

import ted_dask as td
from tests.deploy import pods
from tests.processes import Processes, environment
from tests.runs import wait_until

pytestmark = pytest.mark.slow

(KUSTOMIZATION,) = pods.documents("kustomization.yaml")
FILES = [*KUSTOMIZATION["resources"], "daskjob.yaml"]
MANIFESTS = [manifest for name in FILES for manifest in pods.documents(name)]
BY_KIND = {manifest["kind"]: manifest for manifest in MANIFESTS}
LAUNCHER = BY_KIND["CronJob"]["spec"]["jobTemplate"]["spec"]["template"]["spec"]
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
INVALID = (jsonschema.ValidationError, kubernetes_validate.ValidationError)


def closed(schema):
    """The CRDs let unknown keys pass, and Kubernetes then drops them without a word."""
    for child in [*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])]:
        closed(child)
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


@functools.cache
def crd_validator(kind):
    text = distribution("dask-kubernetes").locate_file(f"{CRDS}/{kind.lower()}.yaml").read_text()
    crd = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    schema["properties"] |= {"apiVersion": {}, "kind": {}, "metadata": {}}
    return jsonschema.Draft202012Validator(closed(schema))


def pod_specs(node):
    if isinstance(node, dict) and "containers" in node:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from pod_specs(child)


def validate(manifest):
    if manifest["apiVersion"] == "kubernetes.dask.org/v1":
        crd_validator(manifest["kind"]).validate(manifest)
        manifests = [{"apiVersion": "v1", "kind": "Pod", "spec": s} for s in pod_specs(manifest)]
    else:
        manifests = [manifest]
    for core in manifests:
        kubernetes_validate.validate(core, "1.33", strict=True)


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda manifest: manifest["kind"])
def test_manifests_pass_strict_validation(manifest):
    validate(manifest)


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("DaskJob", "replicas"),
        ("DaskJob", "restartPolicy"),
        ("DaskCluster", "targetPort"),
        ("CronJob", "backoffLimit"),
        ("Role", "resourceNames"),
    ],
)
def test_a_misspelt_key_fails_validation(kind, key):
    with pytest.raises(INVALID):
        validate(json.loads(json.dumps(BY_KIND[kind]).replace(f'"{key}"', f'"{key}x"')))


def test_every_pod_is_confined_and_limited():
    specs = list(pod_specs(MANIFESTS))
    assert len(specs) == 6
    for spec in specs:
        (container,) = spec["containers"]
        assert container["image"] == f"ted-dask:{td.__version__}"
        assert pods.IMAGE.user.startswith(f"{spec['securityContext']['runAsUser']}:")
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert spec is LAUNCHER or spec["automountServiceAccountToken"] is False


def test_the_standing_cluster_differs_from_the_jobs_only_in_name_and_size():
    job, standing = BY_KIND["DaskJob"], BY_KIND["DaskCluster"]
    name = job["metadata"]["name"]
    spec = copy.deepcopy(job["spec"]["cluster"]["spec"])
    assert spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
    spec["worker"]["replicas"] = BY_KIND["DaskAutoscaler"]["spec"]["minimum"]
    renamed = json.dumps(spec).replace(name, standing["metadata"]["name"])
    assert json.loads(renamed) == standing["spec"]
    assert BY_KIND["DaskAutoscaler"]["spec"]["cluster"] == standing["metadata"]["name"]


def may_leave(address, port, protocol="TCP"):
    """Whether the policies, as written, let some pod reach an address outside the cluster."""
    policies = [manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "NetworkPolicy"]
    for rule in (rule for policy in policies for rule in policy.get("egress", [])):
        peers = rule.get("to", [{"ipBlock": {"cidr": "0.0.0.0/0"}}])
        blocks = [ip_network(peer["ipBlock"]["cidr"]) for peer in peers if "ipBlock" in peer]
        is_open = "ports" not in rule or {"protocol": protocol, "port": port} in rule["ports"]
        if is_open and any(ip_address(address) in block for block in blocks):
            return True
    return False


def test_the_network_policies_allow_what_the_docs_offer_and_no_more():
    assert may_leave("169.254.20.10", 53, "UDP")  # node-local DNS
    assert may_leave("192.0.2.1", 9000)  # MinIO
    assert may_leave("169.254.169.254", 80) and may_leave("169.254.170.23", 80)  # roles
    assert not may_leave("192.0.2.1", 80) and not may_leave("192.0.2.1", 8786)


def test_the_dockerfile_names_files_and_extras_that_exist():
    text, root = (pods.DEPLOY / "Dockerfile").read_text(), pods.DEPLOY.parent
    sources = {s for line in re.findall(r"^COPY (\w.*) ", text, re.MULTILINE) for s in line.split()}
    ignored = (pods.DEPLOY / "Dockerfile.dockerignore").read_text().split()
    assert sources == {line[1:] for line in ignored if line.startswith("!")}
    assert all((root / source).exists() for source in sources)
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    extras = re.search(r'"\.\[(.*)\]"', text)[1].split(",")
    assert set(extras) <= project["optional-dependencies"].keys()


class Api(BaseHTTPRequestHandler):
    """Enough of Kubernetes for one DaskJob, which allows only what the Role does."""

    ROUTE = re.compile(r"/apis?/(?:(.+)/)?v1/namespaces/ted-dask/(\w+)(?:/([\w-]+))?(/log)?")

    def answer(self, verb):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        route = self.ROUTE.fullmatch(self.path.partition("?")[0])
        status, content = 404, {}
        if route:
            group, resource, name, log = route.groups("")
            status, content = self.server.serve(verb, group, resource + log, name, body)
        data = (content if isinstance(content, str) else json.dumps(content)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = functools.partialmethod(answer, "get")
    do_POST = functools.partialmethod(answer, "create")
    do_DELETE = functools.partialmethod(answer, "delete")

    def log_message(self, *_):
        pass


class Kubernetes(HTTPServer):
    """Each look at a created job moves it to the next of `states`; a number is an HTTP error."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Api)
        self.rules, self.used, self.created = BY_KIND["Role"]["rules"], set(), []
        self.job, self.states, self.has_runner, self.deleting = None, [], True, False

    def serve(self, verb, group, resource, name, body):
        self.used.add((verb, resource))
        if not any(
            verb in rule["verbs"]
            and group in rule["apiGroups"]
            and resource in rule["resources"]
            and name in rule.get("resourceNames", [name])
            for rule in self.rules
        ):
            return 403, {"message": f"cannot {verb} {resource}"}
        if verb == "create":
            if self.job:
                return 409, {}
            self.job = json.loads(body)
            self.created.append(self.job)
            return 201, self.job
        if not self.job or (resource != "daskjobs" and not self.has_runner):
            return 404, {}
        if resource != "daskjobs":
            return 200, "the runner's log\n" if resource == "pods/log" else {}
        if verb == "delete" or self.deleting:
            # A deletion takes one more look to finish.
            job, self.job = self.job, None if self.deleting else self.job
            self.deleting = not self.deleting
            return 200, job
        state = self.states.pop(0) if len(self.states) > 1 else self.states[0]
        return (state, {}) if isinstance(state, int) else (200, {"status": {"jobStatus": state}})


@pytest.fixture
def api(tmp_path):
    with Kubernetes() as server:
        server.config = tmp_path / "kubeconfig"
        address = f"http://127.0.0.1:{server.server_port}"
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "mock", "cluster": {"server": address}}],
            "contexts": [{"name": "mock", "context": {"cluster": "mock"}}],
            "current-context": "mock",
        }
        server.config.write_text(json.dumps(config))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def launch(api, folder, meanwhile=lambda process: None):
    """The launcher's own command. Returns its exit code and its log."""
    command, variables = pods.lay_out(LAUNCHER, folder / "pod", {})
    variables |= {"KUBECONFIG": str(api.config), "IMAGE": "pushed:1"}
    with Processes(folder) as processes:
        process = processes.start("launcher", command, env=variables, cwd=folder / "pod")
        meanwhile(process)
        code, log = process.wait(timeout=240), processes.log("launcher")
    assert "Traceback" not in log
    return code, log


def test_the_launcher_replaces_a_leftover_waits_and_cleans_up(api, tmp_path):
    api.job, api.states = {"left": "over"}, ["JobCreated", 503, "Running", "Successful"]
    code, log = launch(api, tmp_path)
    assert (code, api.job) == (0, None)
    assert log.endswith("ted-dask-nightly: Successful\nthe runner's log\n")
    (created,) = api.created
    validate(created)
    assert [spec["containers"][0]["image"] for spec in pod_specs(created)] == ["pushed:1"] * 3
    assert api.used == {
        (v, r) for rule in api.rules for v in rule["verbs"] for r in rule["resources"]
    }


@pytest.mark.parametrize(
    ("state", "has_runner", "cause"),
    [("Failed", True, "the runner failed"), ("Running", False, "the runner's pod is gone")],
)
def test_the_launcher_reports_a_failure(api, tmp_path, state, has_runner, cause):
    api.states, api.has_runner = [state], has_runner
    code, log = launch(api, tmp_path)
    assert (code, api.job, log.splitlines()[-1]) == (1, None, f"ted-dask-nightly: {cause}")
    assert ("the runner's log" in log) == has_runner


def test_the_launcher_names_a_missing_right(api, tmp_path):
    api.rules = api.rules[1:]
    code, log = launch(api, tmp_path)
    assert code == 1 and "cannot create daskjobs" in log


def test_a_stopped_launcher_takes_its_cluster_down(api, tmp_path):
    def stop(process):
        wait_until(lambda: ("get", "pods") in api.used)
        process.terminate()

    api.states = ["Running"]
    code, log = launch(api, tmp_path, stop)
    assert (code, len(api.created), api.job) == (1, 1, None)
    assert "stopped" in log


@pytest.mark.skipif(not shutil.which("kubectl"), reason="needs kubectl")
def test_the_kustomization_builds_and_sets_every_image(api, tmp_path):
    folder = shutil.copytree(pods.DEPLOY, tmp_path / "deploy")
    images = [{"name": "ted-dask", "newName": "pushed", "newTag": "1"}]
    (folder / "kustomization.yaml").write_text(json.dumps(KUSTOMIZATION | {"images": images}))
    variables = environment(KUBECONFIG=str(api.config), HOME=str(tmp_path))
    output = subprocess.check_output(["kubectl", "kustomize", folder], env=variables, timeout=240)
    built = list(yaml.safe_load_all(output))
    for manifest in built:
        validate(manifest)
    containers = [spec["containers"][0] for spec in pod_specs(built)]
    assert [container["image"] for container in containers] == ["pushed:1"] * 3
    assert any({"name": "IMAGE", "value": "pushed:1"} in c.get("env", []) for c in containers)
    assert {m["metadata"]["name"] for m in built if m["kind"] == "ConfigMap"} == {*pods.CONFIG_MAPS}
