"""Create a DaskJob, wait for it, print its log, delete it, and exit with 1 unless it succeeded.

    python launch.py DASKJOB.yaml

The Dask operator has no schedule, retry or clean-up of its own, so a CronJob runs this. NAMESPACE
says where the job runs, and IMAGE replaces the image of its containers.
"""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import yaml
from kubernetes import client, config
from urllib3.exceptions import HTTPError

LONGEST_PAUSE = 10.0
REQUEST_SECONDS = 30
TRIES = 10
# Time for the operator to act, for nodes to be added, and for the image to be pulled.
START_SECONDS = 1800
DELETE_SECONDS = 300
LOG_LINES = 200


class Failure(Exception):
    """The job did not succeed. The message says how."""


class Pauses:
    """Waits that start short and grow."""

    def __init__(self) -> None:
        self._next, self._started = 0.1, time.monotonic()

    def sleep(self) -> float:
        """Wait, and return the seconds since the first wait."""
        time.sleep(self._next)
        self._next = min(2 * self._next, LONGEST_PAUSE)
        return time.monotonic() - self._started


def request(call: Callable[..., Any], *args: Any, absent: int = 404, **options: Any) -> Any:
    """The API's answer, or None for the status `absent`. Errors that may pass are retried."""
    pauses = Pauses()
    for _ in range(TRIES):
        try:
            return call(*args, _request_timeout=REQUEST_SECONDS, **options)
        except client.ApiException as error:
            if error.status == absent:
                return None
            cause = f"{error.status} {error.reason} {error.body or ''}"
            if 400 <= error.status < 500 and error.status != 429:
                break
        except HTTPError as error:
            cause = str(error)
        pauses.sleep()
    raise Failure(f"the Kubernetes API failed: {cause}")


class DaskJob:
    def __init__(self, manifest: dict[str, Any], namespace: str) -> None:
        self.name = manifest["metadata"]["name"]
        self._manifest = manifest
        self._jobs, self._pods = client.CustomObjectsApi(), client.CoreV1Api()
        self._place = (*manifest["apiVersion"].split("/"), namespace, "daskjobs")
        self._runner = (f"{self.name}-runner", namespace)

    def create(self) -> None:
        # A conflict means that a try whose answer was lost has created it.
        request(
            self._jobs.create_namespaced_custom_object, *self._place, self._manifest, absent=409
        )

    def _read(self) -> Any:
        return request(self._jobs.get_namespaced_custom_object, *self._place, self.name)

    def wait(self) -> None:
        """Return once the job has succeeded."""
        pauses, waited, shown = Pauses(), 0.0, None
        while job := self._read():
            state = job.get("status", {}).get("jobStatus")
            if state != shown:
                print(f"{self.name}: {state}")
                shown = state
            if state == "Successful":
                return
            if state == "Failed":
                raise Failure("the runner failed")
            # The operator does not notice a runner that goes with its node.
            if state == "Running" and not request(self._pods.read_namespaced_pod, *self._runner):
                raise Failure("the runner's pod is gone")
            if state != "Running" and waited > START_SECONDS:
                raise Failure(f"the runner did not start within {START_SECONDS} s")
            waited = pauses.sleep()
        raise Failure("the DaskJob was deleted")

    def print_log(self) -> None:
        read = self._pods.read_namespaced_pod_log
        with contextlib.suppress(Failure):  # a runner that never started has none
            if log := request(read, *self._runner, tail_lines=LOG_LINES, _preload_content=False):
                print(log.data.decode(errors="replace"), end="")

    def delete(self) -> None:
        """Remove the job, if there is one, and wait until its cluster and runner are gone too."""
        delete = self._jobs.delete_namespaced_custom_object
        request(delete, *self._place, self.name, propagation_policy="Foreground")
        pauses = Pauses()
        while self._read():
            if pauses.sleep() > DELETE_SECONDS:
                raise Failure(f"the DaskJob is still there {DELETE_SECONDS} s after its deletion")


def main(path: str) -> None:
    with open(path, encoding="utf-8") as file:
        manifest = yaml.safe_load(file)
    cluster = manifest["spec"]["cluster"]["spec"]
    for pod in (manifest["spec"]["job"], cluster["scheduler"], cluster["worker"]):
        pod["spec"]["containers"][0]["image"] = os.environ["IMAGE"]
    if "KUBECONFIG" in os.environ:
        config.load_kube_config()
    else:
        config.load_incluster_config()
    job = DaskJob(manifest, os.environ["NAMESPACE"])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        job.delete()  # what a killed launcher left
        try:
            job.create()
            job.wait()
        finally:
            job.print_log()
            job.delete()
    except Failure as failure:
        sys.exit(f"{job.name}: {failure}")
    except KeyboardInterrupt:
        sys.exit(f"{job.name}: stopped; the next launch resumes the run")


if __name__ == "__main__":
    main(*sys.argv[1:])
