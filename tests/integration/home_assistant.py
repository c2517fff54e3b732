"""What Home Assistant makes of the retained messages. Templates are rendered by Jinja, as Home Assistant does."""
import json
import re

import jinja2

from relay import retained
from support import eventually


def entities(broker, count, category=None):
    """By name, once the gateway is online with that many of the category. Each has its `component` added."""
    def probe():
        topics = retained(broker.port)
        found = {topic: payload for topic, payload in topics.items()
                 if topic.endswith("/config") and json.loads(payload).get("entity_category") == category}
        return len(found) == count and b"online" in topics.values() and found

    configs = {}
    for topic, payload in eventually(probe).items():
        component = re.fullmatch(r"homeassistant/(\w+)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)[1]
        config = json.loads(payload)
        configs[f"{config['device']['name']}/{config['name']}"] = config | {"component": component}
    return configs


def render(template, payload):
    text = payload.decode()
    return jinja2.Template(template).render(value=text, value_json=json.loads(text)) if template else text


def state(broker, config):
    """What the entity shows. It is "unknown" from its discovery until its first state has come."""
    topics = retained(broker.port)
    assert config["availability_mode"] == "all"
    for each in config["availability"]:
        if each["topic"] not in topics or render(each.get("value_template"), topics[each["topic"]]) != "online":
            return "unavailable"
    if not {config["state_topic"], config["json_attributes_topic"]} <= topics.keys():
        return "unknown"
    attributes = json.loads(render(config["json_attributes_template"], topics[config["json_attributes_topic"]]))
    assert "quality" in attributes or "entity_category" in config
    return render(config["value_template"], topics[config["state_topic"]])
