import hashlib
import json
from types import SimpleNamespace

import pytest

from support.fleet import Processes, free_port, until
from support.issuer import AUDIENCE, running_issuer

ROLE_OF = {"rita": "reader", "paula": "planner", "peter": "planner", "ada": "admin"}


def tokens_file(names):
    """Each one's token is "NAME-token"."""
    return "".join(
        f'[[tokens]]\nname = "{name}"\nrole = {json.dumps(role)}\n'
        f'sha256 = "{hashlib.sha256(name.encode() + b"-token").hexdigest()}"\n'
        for name, role in names.items()
    )


@pytest.fixture(scope="session")
def utility(tmp_path_factory):
    """One `gaugeplan serve` with every kind of sign-in, for the tests of the group "utility"."""
    folder, port, simulator_port = tmp_path_factory.mktemp("utility"), free_port(), free_port()
    (tokens := folder / "tokens.toml").write_text(tokens_file(ROLE_OF))
    with running_issuer() as issuer, Processes(folder, ray="off", max_models=2) as fleet:
        fleet.start(
            *("--port", port),
            token="shared",
            parts_token="inner",
            tokens_file=tokens,
            oidc_issuer=issuer.url,
            oidc_audience=AUDIENCE,
            simulator=f"127.0.0.1:{simulator_port}",
        )
        until(lambda: any(entry["message"] == "ready" for entry in fleet.log()))
        yield SimpleNamespace(
            fleet=fleet,
            port=port,
            simulator_port=simulator_port,
            issuer=issuer,
            set_tokens=lambda **more: tokens.write_text(tokens_file(ROLE_OF | more)),
        )
