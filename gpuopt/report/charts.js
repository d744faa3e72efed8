// Draws each chart of the page, with the traces of the chosen set of scenarios.
"use strict";

const report = JSON.parse(document.getElementById("data").textContent);

function plot(element, traces, layout) {
  const axis = { gridcolor: "#e9edf1", zerolinecolor: "#b6bec7", automargin: true, exponentformat: "B", minexponent: 5, separatethousands: true };
  const styled = {
    height: 290,
    margin: { l: 8, r: 8, t: 8, b: 8 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#222b36" },
    hovermode: "x unified",
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom" },
    ...layout,
    xaxis: { ...axis, showgrid: false, zeroline: false, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  };
  // A unit of a letter or two cannot be read on its side.
  if (!["heatmap", "contour"].includes(traces[0]?.type) && styled.yaxis.title?.text.length <= 3) {
    styled.yaxis = { ...styled.yaxis, ticksuffix: ` ${styled.yaxis.title.text}`, title: {} };
  }
  // When the window is resized, Plotly drops the layout's height for the element's.
  element.style.height = `${styled.height}px`;
  // The buttons are listed, since Plotly's own choice has one that uploads the chart.
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
  return Plotly.react(element, traces, styled, config);
}

async function drawCharts() {
  const chosen = document.getElementById("set")?.value;
  for (const [index, element] of document.querySelectorAll(".chart").entries()) {
    const { traces, layout } = structuredClone(report.charts[index]);
    await plot(element, traces.filter((trace) => !chosen || !trace.set || trace.set === chosen), layout);
    await new Promise((resume) => setTimeout(resume)); // so that the first charts show at once
  }
}

document.getElementById("set")?.addEventListener("change", drawCharts);
const chartsDrawn = drawCharts();
