// The text beside the plan. Names are only ever set as text, never as markup.

import { sensorColour } from "./plan.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fill(id, pairs) {
  byId(id).replaceChildren(...pairs.flatMap(([term, value]) => [element("dt", {}, term), element("dd", {}, value)]));
}

function duration(seconds) {
  if (seconds === null) return "–";
  return seconds < 1 ? `${Math.round(1000 * seconds)} ms` : `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
}

export function showSummary({ picture, setup }) {
  const { t, tracks, intensity } = picture;
  const time = t > 1e9 && t < 1e11 ? `${new Date(1000 * t).toISOString().slice(11, 21)} UTC` : `${t.toFixed(1)} s`;
  const expected = intensity ? [["Expected", intensity.count.toFixed(1)]] : [];
  fill("summary", [["Tracks", tracks.id.length], ...expected, ["Time", time], ["Filter", setup.filter]]);
}

export function showDetails({ picture, selected }) {
  const i = picture ? picture.tracks.id.indexOf(selected) : -1;
  byId("selected").textContent = selected === null ? "Track" : `Track ${selected}`;
  byId("hint").hidden = i >= 0;
  byId("hint").textContent = selected === null ? "Click a track for its details." : "It is not being reported now.";
  if (i < 0) return fill("details", []);
  const { position, velocity, spread, existence, extras } = picture.tracks;
  const pair = (values) => `${values[2 * i].toFixed(1)}, ${values[2 * i + 1].toFixed(1)}`;
  const percent = (share) => `${(100 * share).toFixed(1)} %`;
  const text = (value) => {
    if (Array.isArray(value)) return value.flat().map((x) => +x.toPrecision(4)).join(", ");
    if (typeof value === "object") return Object.entries(value).map(([key, p]) => `${key} ${percent(p)}`).join(", ");
    return typeof value === "number" ? +value.toFixed(6) : value;
  };
  fill("details", [
    ["Position", pair(position)],
    ["Sigma", `${Math.sqrt(spread[3 * i]).toPrecision(2)}, ${Math.sqrt(spread[3 * i + 2]).toPrecision(2)}`],
    ["Velocity", pair(velocity)],
    ["Speed", Math.hypot(velocity[2 * i], velocity[2 * i + 1]).toFixed(1)],
    ["Existence", percent(existence[i])],
    ...Object.entries(extras)
      .filter(([, values]) => values[i] !== null)
      .map(([key, values]) => [key[0].toUpperCase() + key.slice(1), text(values[i])]),
  ]);
}

export function showSensors({ setup }, sensors) {
  byId("sensors").replaceChildren(...sensors.map(({ up, age, latency, scans, drops }, index) => {
    const swatch = element("i", {});
    swatch.style.background = sensorColour(index);
    const heard = up ? duration(age) : age === null ? "none yet" : `silent ${duration(age)}`;
    return element(
      "tr",
      { title: `${setup.sensors[index].kind}, ${scans} scans` },
      element("td", {}, swatch, setup.sensors[index].name),
      element("td", { className: up ? "" : "bad" }, heard),
      element("td", {}, duration(latency)),
      element("td", { className: drops ? "bad" : "" }, drops),
    );
  }));
}

export function showLink(label, good, notice) {
  Object.assign(byId("link"), { textContent: label, className: good ? "good" : "" });
  Object.assign(byId("notice"), { textContent: notice ?? "", hidden: !notice });
}
