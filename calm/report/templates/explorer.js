"use strict";
// Walks a scenario tree one node at a time. Users' text only ever enters as text nodes.
async function explore(chart, nodes) {
  const children = nodes.parent.map(() => []);
  nodes.parent.forEach((parent, node) => children[parent]?.push(node));
  const panel = chart.parentElement.appendChild(element("div", { className: "panel" }));
  const outline = chart.data[0];

  function element(tag, properties, ...content) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...content);
    return made;
  }
  const percent = (share, digits) => share.toLocaleString("en", { style: "percent", ...digits });
  const places = (count) => ({ minimumFractionDigits: count, maximumFractionDigits: count });
  const chance = (node) => percent(nodes.probability[node] ?? 0, { maximumSignificantDigits: 3 });
  const when = (node) => (nodes.parent[node] < 0 ? "Today" : `Month ${nodes.month[node]}`);
  function amount(node) {
    const value = nodes.wealth[node] ?? NaN;
    const digits = places(nodes.decimals);
    return nodes.percent ? percent(value, digits) : value.toLocaleString("en", digits);
  }

  function points(list, style) {
    return {
      type: "scatter",
      x: list.map((node) => nodes.month[node]),
      y: list.map((node) => nodes.wealth[node]),
      customdata: list,
      hovertext: list.map((node) => `${when(node)}: ${amount(node)}, chance ${chance(node)}`),
      hoverinfo: "text",
      ...style,
    };
  }

  function holdings(node) {
    const weights = nodes.weights[node];
    if (!weights) {
      const atEnd = nodes.assets.length && !children[node].length;
      return atEnd ? element("p", { className: "note" }, "Nothing is traded at the horizon.") : "";
    }
    const largest = Math.max(1, ...weights.map(Math.abs));
    const rows = weights.map((weight, asset) => {
      const bar = element("i", {});
      bar.style.width = `${(100 * Math.abs(weight)) / largest}%`;
      bar.style.background = nodes.swatches[asset];
      return element("tr", {},
        element("th", { scope: "row" }, nodes.assets[asset]),
        element("td", { className: "bar" }, bar),
        element("td", { className: "number" }, percent(weight / 1000, places(1))));
    });
    return element("table", {}, element("tbody", {}, ...rows));
  }

  function onward(next) {
    if (!next.length) return "";
    const prompt = `Go on to one of ${next.length.toLocaleString("en")} outcomes…`;
    return element("select",
      { ariaLabel: "Next outcome", onchange: (event) => go(Number(event.target.value), true) },
      element("option", { disabled: true, selected: true }, prompt),
      ...next.map((node) => element("option", { value: node },
        `${when(node)}: ${amount(node)} (chance ${chance(node)})`)));
  }

  function go(node, keepFocus) {
    const path = [node];
    while (nodes.parent[path[0]] >= 0) path.unshift(nodes.parent[path[0]]);
    const next = [...children[node]].sort((a, b) => nodes.wealth[b] - nodes.wealth[a]);
    const steps = path.map((step) => element("button",
      { onclick: () => go(step, true), ariaCurrent: step === node ? "step" : null }, when(step)));
    panel.replaceChildren(
      element("nav", { ariaLabel: "Path to this node" }, ...steps),
      onward(next),
      element("p", { ariaLive: "polite" },
        element("b", {}, `${nodes.measure} ${amount(node)}`),
        ` · chance ${chance(node)} · node ${nodes.names[node]}`),
      holdings(node));
    if (keepFocus) (panel.querySelector("select") ?? steps.at(-1)).focus();
    const spokes = (values) => next.flatMap((child) => [values[node], values[child], null]);
    return Plotly.react(chart, [
      outline,
      { type: "scatter", mode: "lines", x: spokes(nodes.month), y: spokes(nodes.wealth),
        line: { color: "rgba(0,114,178,0.35)", width: 1 }, hoverinfo: "skip" },
      points(next, { mode: "markers", marker: { color: "#0072b2", size: 8 } }),
      points(path, { mode: "lines+markers", line: { color: "#d55e00", width: 3 }, marker: { size: 11 } }),
    ], chart.layout);
  }

  chart.on("plotly_click", (event) => go(event.points[0].customdata, false));
  await go(0, false);
}
