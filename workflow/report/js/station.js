// The view of one station.

const LEVELS = {
  travel_time: "Its constant error comes from arrivals that lie beyond the travel time.",
  sync: "The level comes from a known error in the config.",
  symmetry: "The level comes from the symmetry of the causal and acausal arrivals, which is less certain than changes are.",
  earthquakes: "The level comes from the P waves of earthquakes.",
  flags: "A steady time in which the logger had its lock is taken as zero.",
  first_stretch: "The first steady time is taken as zero, as nothing shows otherwise.",
};
const BARS = "The error bars show each value's own scatter. The tooltips add the uncertainty of the model and its level.";
const ZOOM_HINT = "Drag across a chart to zoom, and double-click to go back. Times are in UTC.";

const pairsOf = ({ pairs }, { name }) => pairs.filter((pair) => pair.first === name || pair.second === name);

/** A heading, with links to the items before and after this one. */
function viewHeading(kind, items, item, ...title) {
  const step = (by, text) => {
    const other = items[items.indexOf(item) + by];
    return other && html("a", { href: address(kind, other), title: other.name }, text);
  };
  return html("div", { class: "heading" }, html("h1", {}, ...title),
    html("nav", {}, step(-1, `‹ Previous ${kind}`), step(1, `Next ${kind} ›`)));
}

/** The errors that earthquakes give, less what `line` lacks of the station's model. */
function quakeValues({ quakes, knots, line: whole }, line) {
  if (line === whole) return quakes.error;
  const lacking = difference(whole, line);
  return quakes.time.map((time, i) => {
    const at = knots.findLastIndex((knot) => knot <= time), share = (time - knots[at]) / (knots[at + 1] - knots[at]);
    return quakes.model[i] === null ? null : quakes.error[i] - lacking[at] - share * (lacking[at + 1] - lacking[at]);
  });
}

/** `values` are the station's errors less something, and `line` is its model less the same. */
function errorChart({ edges }, station, values, line, options) {
  const centres = centresOf(edges);
  const only = (letters) => values.map((value, stack) => (letters.includes(station.status[stack]) ? value : null));
  const modelled = difference(values, difference(station.error, station.model));
  const { quakes } = station, byQuakes = quakeValues(station, line);
  return new Chart({
    ...options,
    y: limitsOf([[edges, values, station.sigma], [edges, modelled], ...quakes.time.map((time, i) => [[time, time], [byQuakes[i]]])]),
    draw(pen, frame) {
      pen.fillStyle = "#0000001a";
      [...station.status].forEach((letter, stack) => {
        const [from, to] = [stack, stack + 1].map((edge) => Math.round(frame.x(edges[edge])));
        if (letter === "u") pen.fillRect(from, frame.top, to - from, frame.height);
      });
      pen.fillStyle = COLOURS.orange;
      for (const [from, to] of station.doubts) pen.fillRect(frame.x(from), frame.top, Math.max(frame.x(to) - frame.x(from), 1), 5);
      pen.setLineDash([4, 4]);
      for (const { kind, time } of station.events) {
        if (kind === "jump") drawLine(pen, frame, [time, time], frame.ys, COLOURS.soft, 1);
      }
      pen.setLineDash([]);
      drawDots(pen, frame, centres, only("i"), { sigmas: station.sigma, fill: "white" });
      drawDots(pen, frame, centres, only("mr"), { sigmas: station.sigma });
      drawLine(pen, frame, station.knots, line, COLOURS.vermilion, 1.25);
      drawDots(pen, frame, quakes.time, byQuakes, { sigmas: quakes.sigma, colour: COLOURS.green, fill: "white", radius: 3.5 });
    },
    hover(time) {
      const stack = intervalOf(edges, time), own = values !== station.error && values[stack] !== null;
      const events = station.events.filter((event) => intervalOf(edges, event.time) === stack);
      return [
        intervalText(edges, stack), ...stackLines(station, stack),
        own && `in this chart: ${withSigma(values[stack], station.sigma[stack])}`,
        ...quakes.time.map((at, i) => intervalOf(edges, at) === stack && `earthquake: ${withSigma(quakes.error[i], quakes.sigma[i])}`),
        ...events.map((event) => `${event.kind} at ${timeText(event.time).slice(11)}: ${eventSize(event)}`),
      ];
    },
  }).element;
}

function errorCharts(network, station, x) {
  const { error, model, stepped, status, events } = station;
  const key = legend(
    [swatch("dot", COLOURS.blue), "measured ± 1σ"], status.includes("i") && [swatch("ring", "white"), "interpolated"],
    [swatch("line", COLOURS.vermilion), "model"], events.some(({ kind }) => kind === "jump") && ["┆ jump"],
    status.includes("u") && [swatch("", "#0000001a"), "unresolved"],
    station.quakes.time.length > 0 && [html("span", { class: "swatch ring quake" }), "earthquake"],
    station.doubts.length > 0 && [swatch("", COLOURS.orange), "doubted in the headers"]);
  const chart = (values, line, options) => errorChart(network, station, values, line, { x, yLabel: "Error (s)", ...options });
  const drifts = events.some(({ kind }) => kind === "drift");
  return [
    chart(error, station.line, { title: "Clock error", height: 240, key, aside: zoomButtons(x) }),
    stepped && drifts && chart(difference(error, stepped), station.lineLessSteps, {
      title: "The drift alone, with jumps and offset taken out", height: 200,
    }),
    station.largest > 0 && chart(difference(error, model), difference(station.line, station.line), {
      title: "Residuals: measured − model", height: 170, yLabel: "Residual (s)",
    }),
  ];
}

function eventSize({ kind, value, sigma, components }) {
  if (kind === "polarity") return `${components} reversed`;
  return value === "" ? "" : withSigma(+value, +sigma, kind === "drift" || kind === "resets" ? "s/day" : "s");
}

function eventTable({ events }) {
  const time = (text) => timeText(Date.parse(text) / 1000);
  const timing = ({ time_sigma_s: sigma }) => +sigma > 0 && `time known to ± ${fixed(sigma / 60, 0)} min`;
  return tableOf(events, [
    ["Event", "", (event) => event.kind],
    ["Size", "number", eventSize],
    ["From (UTC)", "", (event) => time(event.start)],
    ["To", "", (event) => time(event.end)],
    ["Note", "text", (event) => [event.note, timing(event)].filter((text) => text).join("; ")],
  ]);
}

/** The images of the station's clearest pair, with a partner that kept time if it has one. */
async function evidenceFor(network, station, x, title) {
  const faulty = new Set(network.stations.filter((other) => other !== station && other.state === "fault").map(({ name }) => name));
  const merit = (pair) => (pair.snr ?? 0) * pair.measured * (faulty.has(pair.first) || faulty.has(pair.second) ? 1e-3 : 1);
  const [pair] = pairsOf(network, station).sort((a, b) => merit(b) - merit(a));
  if (!pair) return [];
  const flipped = station.events.some(({ kind }) => kind === "polarity");
  const [least, most] = extent(station.line), slow = -least > most;
  const way = (pair.second === station.name) === slow ? "smaller" : "larger";
  return [
    html("h2", {}, title),
    html("p", { class: "prose" }, "The clearest pair is ", pairLink(pair), `, ${significant(pair.distance_km)} km apart. `,
      `Where the clock of ${station.name} is ${slow ? "slow" : "fast"}, all arrivals move to ${way} lags together. `,
      flipped && "Where its polarity is reversed, red and blue change places. ",
      "After correction by the clock models they should run flat."),
    correlationImages(network, pair, await readData(`pair/${pair.name}`), x),
  ];
}

async function stationView(network, station) {
  const x = timeAxis(network.edges), { name, status, scatter } = station;
  const measured = status.split("m").length - 1, pairs = pairsOf(network, station);
  const facts = [
    `Latitude ${fixed(station.latitude, 4)}°, longitude ${fixed(station.longitude, 4)}°.`,
    measured && `${measured} of ${status.length} stacks were measured, and they scatter by ${significant(scatter, 2)} s about the model.`,
    station.state === "reference" ? "Its error is zero by definition." : LEVELS[station.level],
    station.assumed && "That is only an assumption.",
    ...station.remarks.map((remark) => `${remark[0].toUpperCase()}${remark.slice(1)}.`),
  ];
  return [
    viewHeading("station", network.stations, station, name),
    html("p", { class: "verdict" }, html("span", { class: `mark ${station.state}` }), ` ${name} ${station.verdict}.`),
    note(facts.filter((fact) => fact).join(" ")),
    station.events.length > 0 && eventTable(station),
    ...(/[mi]/.test(status) || station.quakes.time.length + station.doubts.length ? [...errorCharts(network, station, x), note(`${BARS} ${ZOOM_HINT}`)] : []),
    ...(await evidenceFor(network, station, x, "In the correlations")),
    html("h2", {}, "Its pairs"),
    pairs.length ? pairTable(pairs) : note("It is part of no pair."),
  ];
}
