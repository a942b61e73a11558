import re
import subprocess
import sys
import time

import httpx
import psutil
import pytest


class Server:
    """`tuner serve` on a free loopback port, with a client for it."""

    def __init__(self, *options):
        command = [sys.executable, "-m", "tuner", "serve", "--port", "0", *map(str, options)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self.url = re.search(r"http://[\d.:]+", self.process.stderr.readline())[0]
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        self.get, self.post = self.client.get, self.client.post

    def until(self, url, condition):
        """The deadline only turns a hang into a failure."""
        deadline = time.monotonic() + 120
        while not condition(answer := self.get(url).json()):
            assert time.monotonic() < deadline, answer
            time.sleep(0.1)
        return answer

    def ended(self, accepted):
        assert accepted.status_code == 202, accepted.text
        self.until(
            f"/api/jobs/{accepted.json()['job']}", lambda job: job["status"] not in ("queued", "running")
        )
        return self.get(accepted.json()["url"]).json()

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def kill(self):
        self.client.close()
        self.process.kill()
        return self.process.communicate()[1]


@pytest.fixture
def serve(family):
    started = []

    def start(*options):
        started.append(Server(*options))
        return started[-1]

    yield start
    for server in started:
        if not server.process.stderr.closed:
            assert "Traceback" not in server.kill()
