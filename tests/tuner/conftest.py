import pytest

# Its optimum scales: Kc with 1/K, and Ti with tau.
FAMILY = """
[constants]
K = 1.0
tau = 1.0
ratio = 0.5
L = "ratio * tau"
[plant]
transfer = "K * exp(-L*s) / (tau*s + 1)"
[controller]
type = "pi"
sample_time = "tau / 20"
[tune]
Kc = { min = 0.02, max = 20, scale = "1 / K" }
Ti = { min = 0.05, max = 50, scale = "tau" }
[scenario]
duration = "30 * tau"
setpoint = 1
[objective]
minimize = "ise"
constraints = ["overshoot <= 10"]
"""


@pytest.fixture
def family(tmp_path, monkeypatch):
    """`family.toml` in a new working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "family.toml").write_text(FAMILY)
    return tmp_path / "family.toml"
