// Stations by time: their clock errors, and how much of their data was usable.

const ON_TIME = "#dcece5";
const FAST = [[253, 205, 160], [238, 134, 52], [140, 50, 0]];
const SLOW = [[168, 208, 238], [52, 138, 200], [6, 48, 100]];
const USABLE = [[213, 94, 0], [240, 170, 90], [250, 226, 170], [150, 178, 198]];
const STATUSES = { m: "measured", r: "reference", i: "interpolated", u: "unresolved", n: "no data" };

/** `colour(station, cell)` is null for an empty cell. `marks` draws on a station's row. */
function stationGrid(stations, edges, { colour, describe, marks, ...options }) {
  const rowHeight = clamp(Math.floor(360 / stations.length), 13, 34), x = timeAxis(edges);
  const colours = stations.map((station) => edges.slice(1).map((_, cell) => colour(station, cell) ?? "white"));
  const stationAt = (y) => stations[clamp(Math.floor(-y), 0, stations.length - 1)];
  const ruler = Object.assign(html("canvas").getContext("2d"), { font: `bold ${FONT}` });
  const left = Math.min(extent(stations.map(({ name }) => ruler.measureText(name).width))[1] + 10, 150);
  return new Chart({
    ...options, x, left, top: 32, bottom: 2, ticksAbove: true, aside: zoomButtons(x),
    height: 34 + rowHeight * stations.length,
    y: () => [-stations.length, 0],
    link: (_, y) => (y < 0 ? address("station", stationAt(y)) : null),
    hover(time, y) {
      const cell = intervalOf(edges, time);
      return y < 0 && [`${stationAt(y).name}, ${intervalText(edges, cell)}`, ...describe(stationAt(y), cell)];
    },
    margins: (pen, frame) => stations.forEach((station, row) => {
      const font = `${station.state === "fault" ? "bold " : ""}${FONT}`;
      Object.assign(pen, { font, fillStyle: COLOURS.ink, textAlign: "right" });
      pen.fillText(station.name, left - 7, frame.y(-row - 0.5), left - 8);
    }),
    draw: (pen, frame) => stations.forEach((station, row) => {
      const top = frame.y(-row), height = rowHeight - (rowHeight > 16 ? 3 : 1);
      const [first, last] = frame.xs.map((time) => intervalOf(edges, time));
      for (let cell = first, next = first + 1; cell <= last; cell = next++) {
        while (next <= last && colours[row][next] === colours[row][cell]) next++;
        const [from, to] = [cell, next].map((edge) => Math.round(frame.x(edges[edge])));
        pen.fillStyle = colours[row][cell];
        pen.fillRect(from, top, Math.max(to - from, 1), height);
      }
      marks?.(pen, frame, station, top, height);
    }),
  }).element;
}

function errorGrid({ stations, edges }) {
  const largest = extent(stations.map((station) => station.largest))[1];
  const highest = Math.ceil(Math.log10(largest || 1)), lowest = highest - 3;
  const ramp = (stops, word) => largest > 0 && [
    `${word} by ${significant(10 ** lowest, 1)}`,
    swatch("ramp", `linear-gradient(to right, ${stops.map(css)})`),
    `${significant(10 ** highest, 1)} s`,
  ];
  const colourOf = (error) => {
    const share = (Math.log10(Math.abs(error)) - lowest) / (highest - lowest);
    return error === null ? COLOURS.empty : error ? css(blend(error > 0 ? FAST : SLOW, share)) : ON_TIME;
  };
  const has = (kind) => stations.some(({ events }) => events.some((event) => event.kind === kind));
  const hasStatus = (letter) => stations.some(({ status }) => status.includes(letter));
  const hasSign = (sign) => stations.some(({ line }) => line.some((error) => sign * error > 0));
  return stationGrid(stations, edges, {
    title: "Clock errors through time",
    key: legend(
      [swatch("", ON_TIME), "on time"], hasSign(-1) && ramp(SLOW, "slow"), hasSign(1) && ramp(FAST, "fast"),
      has("jump") && [html("b", {}, "┃"), "jump"], has("polarity") && [swatch("line", COLOURS.ink), "reversed"],
      hasStatus("u") && [swatch("", COLOURS.empty), "unresolved"], hasStatus("n") && [swatch("", "white"), "no data"]),
    colour: ({ status, model }, stack) => (status[stack] === "n" ? null : colourOf(model[stack])),
    describe: stackLines,
    marks(pen, frame, { events, model, knots, line }, top, height) {
      // A stack with a jump in it has one colour to each side.
      const split = new Set(events.filter(({ kind }) => kind === "jump").map(({ time }) => intervalOf(edges, time)));
      for (const stack of [...split].filter((each) => model[each] !== null)) {
        for (let knot = 0; knot < knots.length - 1; knot++) {
          const [from, to] = [knot, knot + 1].map((i) => Math.round(frame.x(clamp(knots[i], edges[stack], edges[stack + 1]))));
          const share = clamp((edges[stack] - knots[knot]) / (knots[knot + 1] - knots[knot]), 0, 1);
          if (to === from) continue;
          pen.fillStyle = colourOf(line[knot] && line[knot] + share * (line[knot + 1] - line[knot]));
          pen.fillRect(from, top, to - from, height);
        }
      }
      for (const { kind, time, end } of events) {
        const x = Math.round(frame.x(time));
        const box = {
          jump: [x - 1, top, 2, height],
          polarity: [x, top + height / 2 - 1, frame.x(Date.parse(end) / 1000) - x, 2],
        }[kind];
        if (!box) continue;
        Object.assign(pen, { strokeStyle: "white", lineWidth: 1, fillStyle: COLOURS.ink }).strokeRect(...box);
        pen.fillRect(...box);
      }
    },
  });
}

/** What a tooltip says of one stack of a station. */
function stackLines({ status, error, sigma, wholeSigma, model, reasons }, stack) {
  if (error[stack] === null) return [STATUSES[status[stack]], reasons[stack]];
  return [
    `${STATUSES[status[stack]]}: ${withSigma(error[stack], wholeSigma[stack])}`,
    reasons[stack],
    status[stack] === "m" && `model: ${signed(model[stack], Math.min(decimalsFor(sigma[stack], 2), 5))} s`,
  ];
}

function availabilityGrid({ stations, edges }) {
  const shades = Array.from({ length: 101 }, (_, percent) => css(blend(USABLE, percent / 100)));
  return stationGrid(stations, multiples(edges[0], edges.at(-1), DAY_S), {
    title: "Usable share of each day",
    key: legend(
      ["0", swatch("ramp", `linear-gradient(to right, ${USABLE.map(css)})`), "100 %"],
      [swatch("", "white"), "no data"]),
    colour: ({ share }, day) => (share[day] === null ? null : shades[Math.round(100 * share[day])]),
    describe: ({ share, notes }, day) =>
      [share[day] === null ? "no data" : `${fixed(100 * share[day], 1)} % usable`, notes[day]],
  });
}
