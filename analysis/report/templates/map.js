// The live map. It replaces the still picture once Bokeh has drawn it; if anything fails, that stays.
(async () => {
  const holder = document.getElementById("map");
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
  const numbers = (text) => new Float32Array(bytes(text).buffer);
  const unpacked = (id) => {
    const packed = new Blob([bytes(document.getElementById(id).textContent)]);
    return new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).text();
  };
  if (!window.DecompressionStream) return;
  const [library, text] = await Promise.all([unpacked("map-library"), unpacked("map-data")]);
  document.head.appendChild(document.createElement("script")).textContent = library;
  Bokeh.set_log_level("warn");

  const data = JSON.parse(text), count = data.bus.length, places = numbers(data.xy);
  const x = places.slice(0, count), y = places.slice(count), ends = numbers(data.ends);
  const from = ends.slice(0, ends.length / 2), to = ends.slice(ends.length / 2);
  for (const layer of data.layers) layer.values = numbers(layer.values);
  const part = (name) => holder.querySelector(`[name=${name}]`);
  const [slider, chosen, fixed, search, said, when] =
    ["hour", "layer", "fixed", "search", "said", "when"].map(part);
  const at = (layer) => layer.values.subarray(slider.value * count, (+slider.value + 1) * count);
  const title = (k) => `bus ${data.bus[k]}` + (data.name[k] ? ` (${data.name[k]})` : "");
  const shown = (layer, k) => (Number.isNaN(at(layer)[k]) ? "none" : at(layer)[k].toFixed(layer.decimals));

  const still = holder.querySelector("img"), frame = holder.querySelector(".frame");
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width", height: Math.max(still.clientHeight, 380), match_aspect: true,
    tools: "pan,wheel_zoom,box_zoom,zoom_in,zoom_out,reset", toolbar_location: "above",
    x_axis_type: null, y_axis_type: null, outline_line_color: "#e6e8eb",
  });
  plot.toolbar.logo = null;
  const field = (name) => ({field: name}), source = (data) => new Bokeh.ColumnDataSource({data});
  const span = {x0: field("x0"), y0: field("y0"), x1: field("x1"), y1: field("y1")};
  const between = (a, b) => ({
    x0: a.map((k) => x[k]), y0: a.map((k) => y[k]), x1: b.map((k) => x[k]), y1: b.map((k) => y[k]),
  });
  const point = {x: field("x"), y: field("y")};
  const none = {x0: [], y0: [], x1: [], y1: [], x: [], y: [], angle: [], title: [], mw: [], price: []};
  const buses = source({x, y, value: x}), full = source(none), found = source({x: [], y: []});
  const scale = new Bokeh.LinearColorMapper({palette: data.layers[0].palette, nan_color: "white"});
  plot.segment({...span, source: source(between(from, to)), line_color: data.line, line_width: count <= 200 ? 1.5 : 0.7});
  plot.segment({...span, source: full, line_color: data.full, line_width: 3});
  const dots = plot.scatter({
    ...point, source: buses, size: data.size, fill_color: {field: "value", transform: scale},
    line_color: "#59636e", line_width: count <= 200 ? 0.6 : 0.15,
  });
  const arrows = plot.scatter({
    ...point, source: full, marker: "triangle", angle: field("angle"), size: 13,
    fill_color: data.full, line_color: "white",
  });
  plot.scatter({...point, source: found, size: data.size + 14, fill_alpha: 0, line_color: "black", line_width: 2});
  if (data.labelled) plot.text({
    ...point, source: source({x, y, text: data.bus.map(String)}), text: field("text"),
    x_offset: data.size / 2, y_offset: -data.size / 3, text_font_size: "11px",
  });
  plot.add_layout(new Bokeh.ColorBar({color_mapper: scale, height: 12, padding: 4}), "below");

  // Everything that a user named goes into the page as text, never as markup.
  const card = (heading, rows) => {
    const box = document.createElement("div");
    box.appendChild(document.createElement("b")).textContent = heading;
    for (const row of rows) box.appendChild(document.createElement("div")).textContent = row;
    return box;
  };
  const lines = (k) => data.layers.map((layer) => `${layer.label}: ${shown(layer, k)}`);
  const hover = (renderer, tooltips) => new Bokeh.HoverTool({renderers: [renderer], tooltips, visible: false, limit: 2});
  plot.add_tools(
    hover(dots, (_, {index}) => card(title(index), lines(index))),
    hover(arrows, (own, {index}) => card(own.data.title[index], [
      `${own.data.mw[index]} MW`, `shadow price: ${own.data.price[index]}`,
    ])),
  );

  let sought = -1;
  const redraw = () => {
    const layer = data.layers[chosen.value], now = data.congested[slider.value];
    const [low, high] = fixed.checked ? layer.range : layer.hourly[slider.value];
    scale.setv({palette: layer.palette, low, high});
    buses.data = {x, y, value: at(layer)};
    const ways = between(now.start, now.end);
    full.data = {
      ...ways, mw: now.mw, price: now.price,
      x: ways.x0.map((x0, k) => (x0 + ways.x1[k]) / 2),
      y: ways.y0.map((y0, k) => (y0 + ways.y1[k]) / 2),
      angle: ways.x0.map((x0, k) => Math.atan2(ways.y1[k] - ways.y0[k], ways.x1[k] - x0) - Math.PI / 2),
      title: now.branch.map((n, k) => `branch ${n}, bus ${data.bus[now.start[k]]} to ${data.bus[now.end[k]]}`
        + (now.outage[k] ? `, after the outage of ${now.outage[k]}` : "")),
    };
    when.textContent = `hour ${data.hours[slider.value]}`;
    if (sought >= 0) said.textContent = `${title(sought)}. ${lines(sought).join("; ")}`;
  };
  const find = () => {
    const wanted = search.value.trim().toLowerCase(), names = data.name.map((name) => name.toLowerCase());
    const matches = [data.bus.map(String).indexOf(wanted), names.indexOf(wanted), names.findIndex((name) => name.includes(wanted))];
    sought = wanted ? matches.find((k) => k >= 0) ?? -1 : -1;
    found.data = sought < 0 ? {x: [], y: []} : {x: [x[sought]], y: [y[sought]]};
    said.textContent = wanted && sought < 0 ? "No bus has this number or name." : "";
    for (const [range, middle] of sought < 0 ? [] : [[plot.x_range, x[sought]], [plot.y_range, y[sought]]]) {
      const half = (range.end - range.start) / 2;
      if (middle < range.start || middle > range.end) range.setv({start: middle - half, end: middle + half});
    }
    redraw();
  };
  data.layers.forEach((layer, k) => chosen.add(new Option(layer.label, k)));
  slider.max = data.hours.length - 1;
  slider.value = data.first;
  for (const control of [slider, fixed]) control.parentElement.hidden = data.hours.length < 2;
  for (const control of [slider, chosen, fixed]) control.addEventListener("input", redraw);
  search.addEventListener("input", find);
  redraw();
  holder.view = await Bokeh.Plotting.show(plot, frame);
  holder.classList.add("live");
})();
