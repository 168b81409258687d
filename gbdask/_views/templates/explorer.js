"use strict";
(async () => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("gbdask-data").textContent);
  const unit = (axis) => (data.high[axis] - data.low[axis]) / data.frame[axis];
  const place = (axis) => (pixel) => data.low[axis] + pixel * unit(axis);
  const [xs, ys] = data.pixels.map((pixels, axis) => pixels.map(place(axis)));
  const noise = new Set(data.noise);
  const searched = data.texts.map((text) => (data.hasTexts ? text.toLowerCase() : ""));
  const NEAR = 12; // pixels between the pointer and a dot
  const MOST_LISTED = 400;
  let chosen = null;
  let lit = [];

  const level = () => data.levels[byId("level").value];
  const coloring = () => data.colorings[byId("color").value];
  const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

  function make(tag, className, ...children) {
    const element = Object.assign(document.createElement(tag), { className });
    element.append(...children); // a string becomes a text node
    return element;
  }

  function key(color) {
    const element = make("span", "key");
    element.style.background = color;
    return element;
  }

  function describe(cluster, inFull) {
    const name = make("span", "name", cluster.name ? `${cluster.id}: ${cluster.name}` : `${cluster.id}`);
    const parts = [make("div", "", key(cluster.color), name), make("div", "faint", cluster.size)];
    if (!inFull || !cluster.typical) return parts;
    const lines = [cluster.keywords.join(", "), ...cluster.details].filter(Boolean);
    const typical = cluster.typical.map((dot) => data.texts[dot]).filter(Boolean);
    parts.push(...lines.map((line) => make("div", "", line)));
    if (data.hasTexts) return [...parts, ...typical.map((text) => make("div", "row", text))];
    return [...parts, make("div", "faint", `Typical: ${typical.join(", ")}`)];
  }

  function dotColor(dot) {
    const shown = coloring();
    if (shown) return shown.colors[shown.values[dot]] || data.grey;
    return noise.has(dot) ? data.grey : level().clusters[level().members[dot]].color;
  }

  function showLegend() {
    const shown = coloring();
    if (!shown) return byId("legend").replaceChildren();
    if (shown.keys) {
      const keys = shown.keys.map((text, i) => make("span", "", key(shown.colors[i]), text));
      if (shown.values.includes(-1)) keys.push(make("span", "", key(data.grey), "other or none"));
      return byId("legend").replaceChildren(...keys);
    }
    const scale = make("span", "scale");
    scale.style.background = `linear-gradient(to right, ${shown.colors})`;
    byId("legend").replaceChildren(make("span", "", shown.ends[0]), scale, shown.ends[1]);
  }

  function showList(clusters) {
    const ordered = [...clusters].sort((a, b) => b.rows - a.rows);
    const buttons = ordered.slice(0, MOST_LISTED).map((cluster) => {
      const button = make("button", "", ...describe(cluster, cluster === chosen));
      button.setAttribute("aria-pressed", cluster === chosen);
      button.onclick = () => choose(cluster);
      return button;
    });
    const rest = ordered.length - buttons.length;
    if (rest) buttons.push(make("p", "faint", `and ${counted(rest, "smaller cluster")}`));
    byId("list").replaceChildren(...buttons);
  }

  function showCaptions(clusters) {
    const named = clusters.filter((cluster) => cluster.caption);
    const along = (point, axis) => named.map((c) => place(axis)(c.caption.points[point][axis]));
    part("captions").data = {
      x0: along(0, 0), y0: along(0, 1), x1: along(1, 0), y1: along(1, 1), x: along(2, 0), y: along(2, 1),
      text: named.map((cluster) => cluster.caption.text),
      color: named.map((cluster) => cluster.color),
    };
  }

  // A search finds whole clusters by name or keyword, and single balls by their typical text.
  function show() {
    const { clusters, members } = level();
    const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
    const has = (text) => words.every((word) => text.includes(word));
    const hits = clusters.map((c) => has([c.name, ...(c.keywords || [])].join(" ").toLowerCase()));
    const found = members.map((member, dot) => hits[member] || has(searched[dot]));
    const listed = new Set(members.filter((_, dot) => found[dot]).map((member) => clusters[member]));
    lit = members.map((member, dot) => found[dot] && (!chosen || clusters[member] === chosen));
    part("dots").data = {
      x: xs, y: ys, size: data.sizes,
      color: xs.map((_, dot) => dotColor(dot)),
      alpha: lit.map((on) => (on ? 0.85 : 0.06)),
    };
    const balls = counted(found.filter(Boolean).length, "ball");
    byId("status").textContent = words.length ? `${balls} in ${counted(listed.size, "cluster")}` : "";
    showCaptions(clusters.filter((cluster, i) => (chosen ? cluster === chosen : hits[i])));
    showList(listed);
    showLegend();
  }

  function choose(cluster) {
    chosen = cluster === chosen ? null : cluster;
    show();
    const button = byId("list").querySelector("[aria-pressed=true]");
    if (button) byId("list").scrollTop = button.offsetTop - byId("list").offsetTop - 60;
    if (button) button.focus({ preventScroll: true });
  }

  function nearestDot(x, y) {
    const { x_range, y_range } = part("map");
    const across = data.frame[0] / (x_range.end - x_range.start);
    const up = data.frame[1] / (y_range.end - y_range.start);
    let [nearest, least] = [null, NEAR];
    xs.forEach((_, dot) => {
      const distance = Math.hypot((xs[dot] - x) * across, (ys[dot] - y) * up) + (lit[dot] ? 0 : NEAR / 2);
      if (distance < least) [nearest, least] = [dot, distance];
    });
    return nearest;
  }

  function showTip(dot, event) {
    const tip = byId("tip");
    tip.hidden = dot === null;
    if (tip.hidden) return;
    const shown = coloring();
    const value = shown && (shown.keys ? shown.keys[shown.values[dot]] : shown.shown[dot]);
    const facts = [counted(data.rows[dot], "row"), noise.has(dot) && "mostly noise", value && `${shown.name}: ${value}`];
    tip.replaceChildren(
      ...describe(level().clusters[level().members[dot]], true),
      make("div", "faint here", `This ball: ${facts.filter(Boolean).join(", ")}`),
      make("div", "row", data.texts[dot]),
    );
    const corner = byId("map").getBoundingClientRect();
    const [x, y] = [corner.left + event.sx, corner.top + event.sy];
    const left = x + 16 + tip.offsetWidth < innerWidth ? x + 16 : x - 16 - tip.offsetWidth;
    tip.style.left = `${Math.max(0, left)}px`;
    tip.style.top = `${Math.max(0, Math.min(y + 16, innerHeight - tip.offsetHeight - 4))}px`;
  }

  function answer(event) {
    const dot = event.event_name === "mouseleave" ? null : nearestDot(event.x, event.y);
    if (event.event_name === "tap") choose(dot === null ? null : level().clusters[level().members[dot]]);
    showTip(dot, event);
  }

  data.levels.forEach((each, i) => {
    const own = i === data.level;
    byId("level").add(new Option(counted(each.count, "cluster") + (own ? " (in use)" : ""), i, own, own));
  });
  byId("color").add(new Option("cluster", -1));
  data.colorings.forEach((each, i) => byId("color").add(new Option(each.name, i)));

  window.gbdaskMap = { answer: () => {} };
  await Bokeh.embed.embed_item(data.figure, "map");
  const drawing = Bokeh.documents.at(-1);
  const part = (name) => drawing.get_model_by_name(name);
  byId("level").onchange = () => choose(null);
  byId("color").onchange = show;
  byId("search").oninput = () => choose(null);
  show();
  window.gbdaskMap = { answer, part };
})();
