import base64

from roomkit.providers.sinch import SinchSMS
from roomkit.providers.streams import SSESource, WebSocketSource
from roomkit.providers.telnyx import TelnyxSMS

KEY = base64.b64encode(bytes(32)).decode()


def test_carriers_webhooks_and_sources_are_built_from_the_file(load, tmp_path):
    kit = load(f"""
        [media]
        wait = 0.5
        [channels.telnyx]
        type = "sms"
        provider = {{ type = "telnyx", api_key = "k", public_key = "{KEY}", from_number = "+1555" }}
        media = {{ folder = "mms", wait = 0.25 }}
        [channels.sinch]
        type = "sms"
        provider = {{ type = "sinch", service_plan_id = "p", api_key = "k", from_number = "55123" }}
        [channels.rcs]
        type = "rcs"
        fallback = false
        provider = {{ type = "twilio", account_sid = "AC1", auth_token = "t", sender = "shop" }}
        [channels.crm]
        type = "webhook"
        provider = {{ type = "standard", url = "https://crm.example", secret = ["whsec_{KEY}"] }}
        source = {{ type = "websocket", url = "wss://crm.example", hello = ["hi"] }}
        [channels.feed]
        type = "webhook"
        source = {{ type = "sse", url = "https://feed.example", parse = "json:loads" }}
    """).kit
    telnyx, sinch, rcs, crm, feed = kit.channels
    made = (telnyx.provider, sinch.provider, crm.source, feed.source)
    assert [type(each) for each in made] == [TelnyxSMS, SinchSMS, WebSocketSource, SSESource]
    assert (rcs.capabilities().max_length, feed.direction) == (8000, "inbound")
    assert (telnyx.media.options.folder, telnyx.media.options.wait) == (str(tmp_path / "mms"), 0.25)
    assert crm.media is sinch.media
    assert crm.media.options.wait == 0.5
