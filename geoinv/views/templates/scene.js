// Draws `scene`, whose lengths are in units of the camera's first distance from its focus.
const canvas = document.querySelector("canvas");
const gl = canvas.getContext("webgl2", { alpha: false, preserveDrawingBuffer: true });
const ZOOM = 1 / Math.tan(Math.PI / 12);
const camera = { azimuth: Math.atan2(scene.eye[1], scene.eye[0]), tilt: Math.asin(scene.eye[2]), distance: 1 };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const decoded = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

// The camera's right, up and backward directions.
function directions() {
  const [c, s, level, rise] = [Math.cos(camera.azimuth), Math.sin(camera.azimuth), Math.cos(camera.tilt), Math.sin(camera.tilt)];
  return [[-s, c, 0], [-c * rise, -s * rise, level], [c * level, s * level, rise]];
}

function compiled() {
  const sources = {
    VERTEX_SHADER: `#version 300 es
      layout(location = 0) in vec3 position; layout(location = 1) in vec3 colour;
      uniform mat3 turn; uniform vec3 focus; uniform vec2 zoom; uniform float away, size;
      out vec3 shade, seen;
      void main() {
        seen = (position - focus) * turn - vec3(0, 0, away);
        gl_Position = vec4(zoom * seen.xy, -1.002 * seen.z - 0.02, -seen.z);
        gl_PointSize = size;
        shade = colour;
      }`,
    FRAGMENT_SHADER: `#version 300 es
      precision highp float;
      in vec3 shade, seen; uniform float opacity, lit; out vec4 pixel;
      void main() {
        vec3 normal = cross(dFdx(seen), dFdy(seen));
        pixel = vec4(shade * (lit > 0.0 ? 0.7 + 0.3 * abs(normalize(normal).z) : 1.0), opacity);
      }`,
  };
  const program = gl.createProgram();
  for (const [kind, source] of Object.entries(sources)) {
    const shader = gl.createShader(gl[kind]);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  gl.useProgram(program);
  return (name) => gl.getUniformLocation(program, name);
}

function upload(mesh) {
  gl.bindVertexArray((mesh.array = gl.createVertexArray()));
  [[mesh.positions, 3, gl.FLOAT], [mesh.colours, 4, gl.UNSIGNED_BYTE]].forEach(([text, width, type], slot) => {
    const bytes = decoded(text);
    gl.bindBuffer(gl.ARRAY_BUFFER, gl.createBuffer());
    gl.bufferData(gl.ARRAY_BUFFER, bytes, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(slot);
    gl.vertexAttribPointer(slot, width, type, true, 0, 0);
    mesh.count = bytes.length / 4;
  });
}

function draw(uniform, labels) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const axes = directions();
  const zoom = [width, height].map((side) => (ZOOM * Math.min(width, height)) / side);
  gl.viewport(0, 0, canvas.width, canvas.height);
  gl.depthMask(true);
  gl.clearColor(1, 1, 1, 1);
  gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
  gl.uniformMatrix3fv(uniform("turn"), false, axes.flat());
  gl.uniform3fv(uniform("focus"), scene.focus);
  gl.uniform2fv(uniform("zoom"), zoom);
  gl.uniform1f(uniform("away"), camera.distance);
  for (const mesh of scene.meshes) {
    if (mesh.layer && !document.getElementsByName(mesh.layer)[0].checked) continue;
    gl.depthMask(mesh.opacity === 1);
    gl.uniform1f(uniform("opacity"), mesh.opacity);
    gl.uniform1f(uniform("size"), mesh.size * devicePixelRatio);
    gl.uniform1f(uniform("lit"), mesh.mode === "TRIANGLES");
    gl.bindVertexArray(mesh.array);
    gl.drawArrays(gl[mesh.mode], 0, mesh.count);
  }
  // A label that would cover another gives way. Names of axes come first.
  const taken = [];
  for (const [span, place] of labels) {
    const [x, y, z] = axes.map((axis) => dot(axis, place) - dot(axis, scene.focus));
    const depth = camera.distance - z;
    span.style.left = `${(width / 2) * (1 + (zoom[0] * x) / depth)}px`;
    span.style.top = `${(height / 2) * (1 - (zoom[1] * y) / depth)}px`;
    const own = span.getBoundingClientRect();
    const covers = (other) => own.left < other.right && other.left < own.right && own.top < other.bottom && other.top < own.bottom;
    const isShown = depth > 0 && !taken.some(covers);
    span.style.visibility = isShown ? "visible" : "hidden";
    if (isShown) taken.push(own);
  }
}

function start() {
  const uniform = compiled();
  scene.meshes.forEach(upload);
  gl.enable(gl.DEPTH_TEST);
  gl.enable(gl.BLEND);
  gl.blendFunc(gl.SRC_ALPHA, gl.ONE_MINUS_SRC_ALPHA);
  const labels = scene.labels.sort((a, b) => b[3].length - a[3].length).map(([x, y, z, text]) => {
    const span = document.getElementById("labels").appendChild(document.createElement("span"));
    span.textContent = text;
    return [span, [x, y, z]];
  });
  const redraw = () => draw(uniform, labels);
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    const [across, down] = [event.movementX / canvas.clientHeight, event.movementY / canvas.clientHeight];
    if (event.shiftKey) {
      const [right, up] = directions();
      scene.focus = scene.focus.map((at, axis) => at + (2 * camera.distance * (down * up[axis] - across * right[axis])) / ZOOM);
    } else {
      camera.azimuth -= 4 * across;
      camera.tilt = Math.max(-1.57, Math.min(1.57, camera.tilt + 4 * down));
    }
    redraw();
  });
  canvas.addEventListener("wheel", (event) => {
    camera.distance = Math.max(0.05, Math.min(5, camera.distance * Math.exp(event.deltaY / 1000)));
    redraw();
  }, { passive: true });
  addEventListener("change", redraw);
  addEventListener("resize", redraw);
  redraw();
}

if (gl) start();
else document.querySelector("small").textContent = "This browser has no WebGL 2, which the scene needs.";
