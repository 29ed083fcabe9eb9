// Draws the scene that motion_player.py wrote, at the slider's time.
(() => {
  const [canvas, play, pace, slider, clock, data] =
    ["motion", "play", "pace", "time", "clock", "scene"].map(id => document.getElementById(id));
  const scene = JSON.parse(data.textContent), pen = canvas.getContext("2d");
  const [[left, bottom], [right, top]] = scene.view, few = scene.names.length <= 30;
  canvas.width = 1664;
  const scale = canvas.width / (right - left);
  canvas.height = (top - bottom) * scale;
  const at = ([x, y]) => [(x - left) * scale, (top - y) * scale];
  const known = point => point[0] !== null && point[1] !== null;

  const map = scene.map && Object.assign(new Image(), {onload: () => draw(), src: scene.map});

  function line(points, color, width, dashes = []) {
    pen.beginPath();
    points.forEach(point => pen.lineTo(...point));
    Object.assign(pen, {strokeStyle: color, lineWidth: width, lineJoin: "round", lineCap: "round"});
    pen.setLineDash(dashes);
    pen.stroke();
  }

  function disc(point, radius, color) {
    pen.beginPath();
    pen.arc(...point, radius, 0, 2 * Math.PI);
    pen.fillStyle = color;
    pen.fill();
  }

  function world() {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    if (map?.complete) pen.drawImage(map, 0, 0, canvas.width, canvas.height);
    const step = 10 ** Math.round(Math.log10((right - left) / 10));
    for (let x = Math.ceil(left / step) * step; x < right; x += step)
      line([at([x, bottom]), at([x, top])], "#eee", 2);
    for (let y = Math.ceil(bottom / step) * step; y < top; y += step)
      line([at([left, y]), at([right, y])], "#eee", 2);
    if (scene.bounds) {
      const [[a, b], [c, d]] = scene.bounds;
      line([[a, b], [c, b], [c, d], [a, d], [a, b]].map(at), "#555", 5);
    }
    for (const [corners, radius] of scene.obstacles) {
      corners.forEach(corner => disc(at(corner), radius * scale, "#999"));
      line([...corners, corners[0]].map(at), "#999", Math.max(2 * radius * scale, 3));
      pen.fill();
    }
    line(scene.route.map(at), "#aaa", 3, [10, 12]);
    Object.assign(pen, {fillStyle: "#555", font: "24px system-ui, sans-serif", textAlign: "right"});
    pen.fillText(`grid: ${step} m`, canvas.width - 8, canvas.height - 8);
  }

  // Returns a frame's rows, a share of the way to the next frame's.
  function between(frames, k, share) {
    const next = frames[Math.min(k + 1, frames.length - 1)];
    return frames[k].map((row, i) => row.map((value, j) => {
      if (value === null || next[i][j] === null) return value;
      const step = next[i][j] - value;
      return value + share * (j === 3 ? Math.atan2(Math.sin(step), Math.cos(step)) : step);
    }));
  }

  function draw() {
    const t = Number(slider.value), later = scene.t.findIndex(time => time > t);
    const k = later < 0 ? scene.t.length - 1 : Math.max(later - 1, 0);
    const share = later > 0 ? (t - scene.t[k]) / (scene.t[later] - scene.t[k]) : 0;
    const bodies = between(scene.bodies, k, share), places = between(scene.places, k, share);
    clock.value = `${t.toFixed(1)} s`;
    world();
    for (const ends of scene.links.map(link => link.map(i => bodies[i])))
      if (ends.every(known)) line(ends.map(at), "#0003", 3);
    // The higher are drawn later.
    const order = [...bodies.keys()].sort((i, j) => bodies[i][2] - bodies[j][2]);
    for (const i of order.filter(i => known(bodies[i]))) {
      const [x, y] = at(bodies[i]), [, , z, yaw] = bodies[i], color = scene.colors[i];
      const radius = scene.radii[i] ? scene.radii[i] * scale : few ? 10 : 4;
      const trail = few ? scene.bodies.slice(Math.max(k - 80, 0), k + 1).map(frame => frame[i]) : [];
      line(trail.filter(known).map(at), color + "55", 3);
      disc([x, y], radius, color + "cc");
      if (yaw !== null)
        line([[x, y], [x + radius * Math.cos(yaw), y - radius * Math.sin(yaw)]], "#fff", 3);
      Object.assign(pen, {fillStyle: "#222", textAlign: "center"});
      if (few) pen.fillText(scene.names[i] + (z ? `, ${z.toFixed(2)} m up` : ""), x, y - radius - 8);
    }
    for (const [x, y] of places.filter(known).map(at)) {
      const size = few ? 8 : 3;
      line([[x - size, y], [x + size, y], [x, y], [x, y - size], [x, y + size]], "#222", 2);
    }
  }

  let shown = null;  // when the last frame was, while it plays
  function advance(now) {
    if (shown === null) return;
    slider.value = Number(slider.value) + pace.value * Math.max(now - shown, 0) / 1000;
    shown = now;
    draw();
    if (Number(slider.value) < slider.max) requestAnimationFrame(advance);
    else play.onclick();
  }
  play.onclick = () => {
    shown = shown === null ? performance.now() : null;
    play.textContent = shown === null ? "Play" : "Pause";
    if (shown !== null && Number(slider.value) >= slider.max) slider.value = slider.min;
    requestAnimationFrame(advance);
  };
  Object.assign(slider, {min: scene.t[0], max: scene.t.at(-1), value: scene.t[0], oninput: draw});
  draw();
})();
