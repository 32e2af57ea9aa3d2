"""Home Assistant with its MQTT integration and one automation. It runs in the Python of `.ci/home-assistant`.

Arguments: a folder, the broker's port, and the entities that trigger the automation. It prints a line of JSON when it
is ready, for each change of state, and for each run of the automation.
"""

import asyncio
import json
import logging
import sys
from types import SimpleNamespace


def keep_to_loopback(event, arguments):
    if event == "socket.bind" and arguments[1] == ("", 0):  # Paho does so before it connects.
        return
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "::1"):
        say(outside=str(host))
        raise OSError(f"{host} is not the loopback address")


def say(**news):
    print(json.dumps(news, default=str), flush=True)


async def main(folder, port, *triggers):
    from homeassistant import bootstrap, config_entries, core, loader
    from homeassistant.setup import async_setup_component

    # This one reports on the style of Home Assistant's own code, and says nothing of the messages that it gets.
    logging.getLogger("homeassistant.helpers.frame").disabled = True
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    # The web server is left out, since it looks for the machine's outward address. MQTT needs it only for its forms.
    hass.config.components.update({"http", "file_upload"})
    hass.http = SimpleNamespace(register_view=lambda view: None)

    @core.callback
    def changed(event):
        state = event.data["new_state"]
        say(entity=event.data["entity_id"], state=state and state.state, attributes=state and dict(state.attributes))

    hass.bus.async_listen("state_changed", changed)
    hass.bus.async_listen("ran", core.callback(lambda event: say(ran=dict(event.data))))
    told = {key: f"{{{{ trigger.to_state.attributes.{key} }}}}" for key in ("incident", "link")}
    automation = {  # As in docs/outputs.md, but for its action.
        "mode": "queued",
        "trigger": {
            "platform": "state",
            "entity_id": list(triggers),
            "not_from": "unavailable",
            "not_to": ["unavailable", "unknown"],
        },
        "condition": "{{ trigger.from_state is not none and trigger.to_state is not none }}",
        "action": {"event": "ran", "event_data": {"entity": "{{ trigger.entity_id }}", **told}},
    }
    assert await async_setup_component(hass, "automation", {"automation": [automation]})
    await hass.async_start()
    form = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    made = await hass.config_entries.flow.async_configure(form["flow_id"], {"broker": "127.0.0.1", "port": int(port)})
    assert "result" in made and made["result"].state is config_entries.ConfigEntryState.LOADED, made
    say(ready=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    sys.addaudithook(keep_to_loopback)
    asyncio.run(main(*sys.argv[1:]))
