// Benches, sections and the surface of each mine, cut from its box of periods. In the box 0 is air.
// A design is drawn the same way, with its pushbacks as the periods.
"use strict";

const PERIOD_COLOURS = ["#30123b", "#4662d7", "#36aaf9", "#1ae4b6", "#72fe5e", "#c8ef34", "#faba39", "#f66b19", "#ca2a04"];
const ROCK = "#d5d9de", ROAD = "#14181d";
const SHORTEST_STRETCH = 24; // points of a road

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint16Array(await new Response(stream).arrayBuffer());
}

// Periods 1..T take the ramp, or a colour each from a palette. T + 1 stands for rock that is still there.
function colourScale(periods, palette) {
  const last = periods / (periods + 1);
  const ramp = palette
    ? palette.flatMap((colour, i) => [i, i + 1].map((edge) => [edge / (periods + 1), colour]))
    : PERIOD_COLOURS.map((colour, i) => [(last * i) / (PERIOD_COLOURS.length - 1), colour]);
  return [...ramp, [last, ROCK], [1, ROCK]];
}

function slider(label, lowest, highest, first, describe, redraw) {
  const input = Object.assign(label.querySelector("input"), { min: lowest, max: highest, value: first });
  const show = () => (label.querySelector("output").value = describe(input.valueAsNumber));
  input.addEventListener("input", () => (show(), redraw()));
  show();
  return Object.assign(input, { show });
}

// Steps the slider on from where it stands, or from the beginning, as fast as the views can be drawn.
function playButton(button, input, step) {
  let playing = null;
  button.addEventListener("click", async () => {
    const own = (playing = playing ? null : {});
    button.textContent = own ? "Pause" : "Play";
    const last = Number(input.max);
    for (let next = input.valueAsNumber < last ? input.valueAsNumber + 1 : 0; own && playing === own && next <= last; next++) {
      input.value = next;
      await Promise.all([step(), new Promise((resume) => setTimeout(resume, 450))]);
    }
    if (playing === own) [playing, button.textContent] = [null, "Play"];
  });
}

function canDrawIn3d() {
  return Boolean(document.createElement("canvas").getContext("webgl"));
}

async function showPit(root, pit) {
  if (pit.glimpse) pit = { ...pit, ...report.pits.find((other) => other.mine === pit.mine && other.box && !other.palette) };
  const tall = pit.glimpse ? 380 : pit.shows_plan ? 560 : 440;
  const box = await unpack(pit.box);
  const [nx, ny, nz] = pit.shape, never = pit.periods + 1, is3d = canDrawIn3d();
  const centres = pit.shape.map((count, axis) => Array.from({ length: count }, (_, i) => pit.first[axis] + i * pit.size[axis]));
  const at = (i, j, k) => box[(k * ny + j) * nx + i];
  const grid = (rows, columns, value) => centres[rows].map((_, r) => centres[columns].map((_, c) => value(r, c)));
  const lengths = pit.shape.map((count, axis) => count * pit.size[axis]);
  // A wide, shallow pit would be a thin line at true scale.
  const stretch = [1, 1, Math.max(Math.floor(Math.max(lengths[0], lengths[1]) / lengths[2] / 4), 1)];
  const title = (axis) => ({ title: { text: pit.axes[axis] + (stretch[axis] > 1 ? `, drawn ${stretch[axis]} times as tall` : "") }, exponentformat: "none" });
  const ticks = { tickvals: [...Array(pit.periods).keys()].map((t) => t + 1).filter((t) => t === 1 || t % Math.ceil(pit.periods / 8) === 0) };
  ticks.ticktext = ticks.tickvals.map((t) => pit.names[t]);
  const colours = { colorscale: colourScale(pit.periods, pit.palette), colorbar: { thickness: 12, xpad: 22, outlinewidth: 0, title: { text: pit.period_name_as_text }, ...ticks } };

  // Each cut begins where it crosses the most mined blocks.
  const mined = pit.shape.map((count) => new Array(count).fill(0));
  box.forEach((period, cell) => {
    if (period && period < never) [cell % nx, Math.floor(cell / nx) % ny, Math.floor(cell / nx / ny)].forEach((i, axis) => mined[axis][i]++);
  });

  function cut(name, axis, rows, columns, height, periodAt) {
    const figure = root.querySelector(`.${name}`);
    if (!figure) return () => {};
    function draw() {
      const z = grid(rows, columns, (r, c) => {
        const period = periodAt(place.valueAsNumber, r, c);
        return period === 0 ? null : period > time.valueAsNumber ? never : period;
      });
      const text = z.map((row) => row.map((period) => (period === never ? "not mined" : `mined in ${pit.names[period]}`)));
      const cells = { x0: pit.first[columns], dx: pit.size[columns], y0: pit.first[rows], dy: pit.size[rows] };
      const trace = { type: "heatmap", ...cells, z, text, zmin: 0.5, zmax: never + 0.5, hoverongaps: false, hoverinfo: "x+y+text", ...colours };
      const yaxis = { ...title(rows), scaleanchor: "x", scaleratio: stretch[rows], constrain: "domain", showgrid: false, zeroline: false };
      return plot(figure.querySelector(".view"), [trace], { height, hovermode: "closest", uirevision: 1, xaxis: { ...title(columns), constrain: "domain" }, yaxis });
    }
    const busiest = mined[axis].indexOf(Math.max(...mined[axis]));
    const place = slider(figure.querySelector(".slider"), 0, pit.shape[axis] - 1, busiest, (i) => centres[axis][i].toLocaleString("en"), draw);
    return draw;
  }

  // The top of a column's highest block that is left, and the period that bared it.
  function ground(i, j) {
    let height = null, bared = never;
    for (let k = nz - 1; k >= 0; k--) {
      const period = at(i, j, k);
      if (period > time.valueAsNumber) return [centres[2][k] + pit.size[2] / 2, bared];
      if (period) [height, bared] = [centres[2][k] - pit.size[2] / 2, period];
    }
    return [height, bared];
  }

  // The roads that lie on the ground by now, with a gap wherever one is still buried or has been mined away. In a design,
  // the last pushback's are all there, and an earlier one's only on that pushback's own wall.
  function openRoads() {
    const now = time.valueAsNumber, cell = (place, axis) => Math.min(Math.max(Math.round((place - pit.first[axis]) / pit.size[axis]), 0), pit.shape[axis] - 1);
    return (pit.roads ?? []).filter((road) => road.from <= now).map((road) => {
      if (pit.palette && road.from === now) return road;
      const points = road.points.map((point) => {
        const [height, bared] = ground(cell(point[0], 0), cell(point[1], 1));
        return Math.abs(height - point[2]) <= 1.01 * pit.size[2] && !(pit.palette && bared > road.from && bared < never) ? point : null;
      });
      // Where a later wall merely crosses an old road's line, there is no road.
      for (let first = 0, end = 0; first < points.length; first = ++end) {
        while (points[end]) end++;
        if (end - first < Math.min(SHORTEST_STRETCH, points.length)) points.fill(null, first, end);
      }
      return { ...road, points };
    });
  }

  // Each stretch at its true width.
  function roadsInPlan() {
    return openRoads().map(({ name, points }) => {
      const outline = [];
      for (let first = 0, end = 0; first < points.length; first = ++end) {
        while (points[end]) end++;
        const stretch = points.slice(first, end);
        const edge = (side) => stretch.map(([x, y], index) => {
          const [from, to] = [stretch[index - 1] ?? stretch[index], stretch[index + 1] ?? stretch[index]];
          const heading = Math.atan2(to[1] - from[1], to[0] - from[0]), aside = (side * pit.road_width) / 2;
          return [x - aside * Math.sin(heading), y + aside * Math.cos(heading)];
        });
        if (stretch.length > 1) outline.push(...edge(1), ...edge(-1).reverse(), [null, null]);
      }
      const [x, y] = [0, 1].map((axis) => outline.map((point) => point[axis]));
      return { type: "scatter", x, y, name, mode: "lines", fill: "toself", fillcolor: ROAD, opacity: 0.8, line: { width: 0 }, hoveron: "fills", hoverinfo: "name", hoverlabel: { namelength: -1 }, showlegend: false };
    });
  }

  // A little above the blocks, which would hide a road that is cut into them.
  function roadsIn3d() {
    return openRoads().map(({ name, points }) => {
      const [x, y, z] = [0, 1, 2].map((axis) => points.map((point) => point && point[axis] + (axis === 2 ? pit.size[2] : 0)));
      return { type: "scatter3d", x, y, z, name, mode: "lines", line: { color: ROAD, width: 6 }, hoverinfo: "name", hoverlabel: { namelength: -1 }, showlegend: false };
    });
  }

  function drawPlan() {
    const element = root.querySelector(".plan .view");
    if (!element) return;
    const contours = { start: centres[2][0], end: centres[2][nz - 1], size: pit.size[2] * Math.ceil(nz / 25) };
    const colorscale = [[0, "#5b8db8"], [0.5, "#c9dbc0"], [1, "#f6eedc"]], colorbar = { thickness: 12, outlinewidth: 0, title: { text: "z" } };
    const trace = { type: "contour", x: centres[0], y: centres[1], z: grid(1, 0, (j, i) => ground(i, j)[0]), contours, colorscale, colorbar, line: { width: 0.4 }, hoverinfo: "x+y+z" };
    const yaxis = { ...title(1), scaleanchor: "x", constrain: "domain", showgrid: false, zeroline: false };
    return plot(element, [trace, ...roadsInPlan()], { height: tall, hovermode: "closest", uirevision: 1, xaxis: { ...title(0), constrain: "domain" }, yaxis });
  }

  function drawSurface() {
    const element = root.querySelector(".surface .view"), columns = grid(1, 0, (j, i) => ground(i, j));
    const [z, bared] = [0, 1].map((part) => columns.map((row) => row.map((column) => column[part])));
    const surface = { x: centres[0], y: centres[1], z, hoverinfo: "x+y+z" };
    if (!is3d || nx < 2 || ny < 2) {
      const yaxis = { ...title(1), scaleanchor: "x" };
      return plot(element, [{ type: "heatmap", ...surface, colorscale: "Earth" }], { height: tall, hovermode: "closest", xaxis: title(0), yaxis });
    }
    const [x, y, depth] = lengths.map((length, axis) => length * stretch[axis]), widest = Math.max(x, y, depth) / 1.5;
    const zaxis = { ...title(2), title: { text: stretch[2] > 1 ? `z × ${stretch[2]}` : "z" }, nticks: 4, range: [centres[2][0] - pit.size[2], centres[2][nz - 1] + 2 * pit.size[2]] };
    const aspectratio = { x: x / widest, y: y / widest, z: depth / widest };
    const scene = { xaxis: { ...title(0), nticks: 5 }, yaxis: { ...title(1), nticks: 5 }, zaxis, aspectratio, camera: { eye: pit.glimpse ? { x: 0.4, y: -1.7, z: 1.45 } : pit.shows_plan ? { x: 0.2, y: -1.1, z: 2.2 } : { x: 0.5, y: -2.2, z: 1.7 }, center: { x: 0, y: 0, z: pit.glimpse ? -0.35 : -0.2 } } };
    // The pit lies on the ground as a skin of its own. In one surface, its rim would fade through all the later periods.
    const painted = grid(1, 0, (j, i) => (bared[j][i] < never ? bared[j][i] : Math.min(...[-1, 0, 1].flatMap((b) => [-1, 0, 1].map((a) => bared[j + b]?.[i + a] ?? never)))));
    const skin = grid(1, 0, (j, i) => (painted[j][i] < never && z[j][i] !== null ? z[j][i] + pit.size[2] / 20 : null));
    const shape = { type: "surface", ...surface, lighting: { ambient: 0.6, diffuse: 0.7 } };
    const traces = [
      { ...shape, colorscale: [[0, ROCK], [1, ROCK]], showscale: false },
      { ...shape, z: skin, surfacecolor: painted, cmin: 0.5, cmax: never + 0.5, ...colours, hoverinfo: "skip" },
      ...roadsIn3d(),
    ];
    return Promise.all([plot(element, traces, { height: tall, hovermode: "closest", uirevision: 1, scene }), drawForPaper(z, bared)]);
  }

  // A browser may print WebGL blank, so paper gets a map.
  function drawForPaper(heights, bared) {
    const z = grid(1, 0, (j, i) => (heights[j][i] === null ? null : bared[j][i]));
    const trace = { type: "heatmap", x: centres[0], y: centres[1], z, zmin: 0.5, zmax: never + 0.5, ...colours };
    const yaxis = { ...title(1), scaleanchor: "x", constrain: "domain", showgrid: false, zeroline: false };
    root.classList.add("has-map");
    return plot(root.querySelector(".paper"), [trace, ...roadsInPlan()], { height: tall, xaxis: { ...title(0), constrain: "domain" }, yaxis });
  }

  const drawAll = () => Promise.all(views.map((draw) => draw()));
  const time = slider(root.querySelector(".time"), 0, pit.periods, pit.periods, (t) => String(pit.names[t]), drawAll);
  playButton(root.querySelector(".time button"), time, () => (time.show(), drawAll()));
  const views = [
    cut("bench", 2, 1, 0, 440, (k, j, i) => at(i, j, k)),
    cut("along", 1, 2, 0, pit.glimpse ? tall : 280, (j, k, i) => at(i, j, k)),
    cut("across", 0, 2, 1, 280, (i, k, j) => at(i, j, k)),
    drawPlan,
    drawSurface,
  ];
  await drawAll();
}

chartsDrawn
  .then(() => Promise.all([...document.querySelectorAll(".pit")].map((root, index) => showPit(root, report.pits[index]))))
  .then(() => (document.body.dataset.drawn = "true"));
