"""A client that openapi-python-client generates from the published description."""

from system import SPEC, run


def test_a_generated_client_registers_an_app_and_reads_its_token(broker, tmp_path, monkeypatch):
    generate = ["openapi-python-client", "generate", "--meta=none", f"--path={SPEC}"]
    run(*generate, f"--output-path={tmp_path}/generated")
    monkeypatch.syspath_prepend(tmp_path)
    from generated import AuthenticatedClient, models
    from generated.api.apps import create_app
    from generated.api.tokens import read_token

    credentials = models.Credentials(
        app_key="sandbox-app-key",
        app_secret="sandbox-app-secret",
        username="svc-sandbox",
        password="sandbox-password",
    )
    new_app = models.NewApp(
        name="generated", token_url=f"{broker.sandbox}/v2/oauthtoken", credentials=credentials
    )
    admin = AuthenticatedClient(broker.url, broker.admin_key)
    assert create_app.sync("demo", client=admin, body=new_app).name == "generated"
    assert create_app.sync("demo", client=admin, body=new_app).code == "conflict"

    caller = AuthenticatedClient(broker.url, broker.new_caller("generated", "generated"))
    token = read_token.sync("generated", client=caller)
    assert broker.control_sandbox("tokens/inspect", {"token": token.access_token}).json()["alive"]
