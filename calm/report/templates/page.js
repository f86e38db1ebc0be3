"use strict";
// Draws each chart from the JSON beside it. The page is marked once all are drawn.
(async () => {
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "resetScale2d"]], // never the buttons that send data elsewhere
  };
  for (const drawing of document.querySelectorAll(".drawing")) {
    const figure = JSON.parse(drawing.querySelector("script").textContent);
    const chart = drawing.querySelector(".chart");
    const filename = drawing.parentElement.dataset.name;
    if (touch) figure.layout.dragmode = false; // a finger on a chart scrolls the page
    await Plotly.newPlot(chart, figure.data, figure.layout, {
      ...config,
      toImageButtonOptions: { filename, scale: 2 },
    });
    if (figure.nodes) await explore(chart, figure.nodes);
  }
  const fit = () => document.querySelectorAll(".chart").forEach((chart) =>
    Plotly.relayout(chart, { width: null, autosize: true }));
  matchMedia("print").addEventListener("change", fit);
  addEventListener("beforeprint", () =>
    document.querySelectorAll("details").forEach((details) => (details.open = true)));
  document.body.dataset.drawn = "all";
})();
