"""TLS, passwords and the shipped access rules, against Mosquitto."""

import shutil
import subprocess
from pathlib import Path

import pytest
from service_helpers import MOSQUITTO, make_scans, trackd, wait_until, write_recording

COMPOSE = Path(__file__).parents[2] / "deploy" / "compose"
pytestmark = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("openssl")), reason="needs Mosquitto and OpenSSL"
)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def issue(name, *more):
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(
            ["openssl", *request.split(), *files, *more],
            cwd=folder,
            check=True,
            capture_output=True,
        )

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:false"]
    for authority in ("ca", "stranger"):
        issue(authority, "-addext", "keyUsage=keyCertSign")
    issue("broker", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("misnamed", *signed, "-addext", "subjectAltName=DNS:other.invalid")
    issue("client", *signed)
    return folder


@pytest.mark.parametrize(
    ("server", "trusted", "client", "refusal"),
    [
        ("broker", "ca", "client", None),
        ("broker", "stranger", "client", "CERTIFICATE_VERIFY_FAILED"),
        ("misnamed", "ca", "client", "mismatch"),
        ("broker", "ca", "stranger", "does it accept mqtt.cert_file?"),
    ],
)
def test_tls_needs_the_right_certificates(
    launch, config, guarded, keys, server, trusted, client, refusal
):
    broker = guarded(
        f"allow_anonymous true\nrequire_certificate true\ncafile {keys}/ca.pem\n"
        f"certfile {keys}/{server}.pem\nkeyfile {keys}/{server}.key"
    )
    files = {"ca_file": f"{trusted}.pem", "cert_file": f"{client}.pem", "key_file": f"{client}.key"}
    sets = [f"--set=mqtt.{key}='{keys / name}'" for key, name in files.items()]
    daemon = launch("run", "-c", config, "--broker", f"mqtts://127.0.0.1:{broker.port}", *sets)
    if refusal is None:
        assert daemon.wait_ready().metric("trackd_online") == 1
    else:
        wait_until(lambda: refusal in daemon.log, "the refusal", 600)
        assert daemon.get("/readyz")[0] == 503


def test_a_plain_connection_to_a_tls_port_is_explained(launch, config, guarded, keys):
    broker = guarded(f"certfile {keys}/broker.pem\nkeyfile {keys}/broker.key")
    daemon = launch("run", "-c", config, "--broker", broker.url)
    wait_until(lambda: "does that port need mqtts://?" in daemon.log, "the hint", 600)
    assert daemon.get("/readyz")[0] == 503


def test_passwords_and_the_shipped_rules(launch, config, guarded, tmp_path, monkeypatch):
    shutil.copy(COMPOSE / "make-secrets", tmp_path)
    subprocess.run([tmp_path / "make-secrets", "north"], check=True)
    secrets = tmp_path / "secrets"
    broker = guarded(f"password_file {secrets}/passwords\nacl_file {COMPOSE}/acl")
    run = (
        "--log-level",
        "debug",
        "run",
        "-c",
        config,
        "--broker",
        broker.url,
        "--set=mqtt.username=trackd",
    )
    monkeypatch.setenv("TRACKD_MQTT_PASSWORD", "not-the-password")
    refused = launch(*run)
    daemon = launch(*run, f"--set=mqtt.password_file='{secrets}/trackd'").wait_ready()
    wait_until(lambda: "Not authorized" in refused.log, "the refusal")

    monkeypatch.setenv("TRACKD_MQTT_USERNAME", "north")
    monkeypatch.setenv("TRACKD_MQTT_PASSWORD", (secrets / "north").read_text().strip())
    recording = write_recording(tmp_path / "scans.jsonl", make_scans(5))
    forged = trackd("feed", recording, "--broker", broker.url, "--speed", 0)
    assert (forged.returncode, "refuses trackd/scans/süd 1" in forged.stderr) == (1, True)
    before = daemon.metric("trackd_scans_total", sensor="north")
    write_recording(recording, make_scans(5)[::2])
    assert trackd("feed", recording, "--broker", broker.url, "--speed", 0).returncode == 0
    wait_until(
        lambda: daemon.metric("trackd_scans_total", sensor="north") >= before + 5, "the scans"
    )
    assert daemon.metric("trackd_scans_total", sensor="süd 1") == 0
    monkeypatch.delenv("TRACKD_MQTT_USERNAME")
    elsewhere = launch(*run, f"--set=mqtt.password_file='{secrets}/trackd'", "--set=mqtt.prefix=b")
    wait_until(lambda: "allow this mqtt.prefix?" in elsewhere.get("/readyz")[1], "the refusal")
    assert "mqtts://" not in refused.log
    assert "not-the-password" not in refused.log
    assert (secrets / "trackd").read_text().strip() not in daemon.log


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("password=hunter2", "did you mean 'password_file'"),
        ("ca_file=absent.pem", "mqtt.ca_file = 'absent.pem': No such file"),
    ],
)
def test_faulty_secrets_are_explained_and_not_shown(config, setting, message):
    result = trackd("run", "-c", config, "--http", "0", "--set", f"mqtt.{setting}")
    assert (result.returncode, message in result.stderr, "hunter2" in result.stderr) == (
        2,
        True,
        False,
    )
