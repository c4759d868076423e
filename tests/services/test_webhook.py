"""The webhook, verified by the Standard Webhooks library."""

import base64

from standardwebhooks import Webhook

from support.fleet import Parts, until
from support.issuer import http_server

SECRET = "whsec_" + base64.b64encode(b"thirty-two bytes that are secret").decode()


def test_a_job_s_end_is_signed_and_sent_until_it_is_taken_even_across_a_restart(tmp_path):
    status, received = 500, []

    def answer(path, headers, body):
        received.append(
            (status, headers["webhook-id"], Webhook(SECRET).verify(body, dict(headers)))
        )
        return status if path == "/hook?key=hidden" else 404, {}

    with (
        http_server(answer) as url,
        Parts(tmp_path, webhook_url=f"{url}/hook?key=hidden", webhook_secret=SECRET) as parts,
    ):
        parts.up("queue", "gateway")
        api = parts.api()
        assert api.post_job(webhook_url=url).status_code == 422
        job, _ = api.submit(name="North"), api.submit(name="still waiting")
        api.post(f"/v1/jobs/{job}/cancel")
        until(lambda: len(received) >= 2)
        parts.kill("gateway", "queue")
        status = 204
        parts.up("queue", "gateway")
        until(lambda: 'webhooks_total{outcome="sent"} 1.0' in api.get("/metrics").text)

        assert "hidden" not in str(parts.log())
    assert len({message_id for _, message_id, _ in received}) == 1
    status, _, event = received[-1]
    assert (status, event["type"], event["data"]["name"]) == (204, "job.cancelled", "North")
