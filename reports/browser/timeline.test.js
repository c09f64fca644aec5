// The timeline of report.html, in Chromium. TESTBED names the binary, and CHROMIUM the browser if it is not Debian's.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";

import { parse } from "csv-parse/sync";
import puppeteer from "puppeteer-core";

const HOSTILE = "</script><script>window.ran=1</script><img src=x onerror=ran=1>";
const DESKTOP = { width: 1280, height: 900 };
const PHONE = { width: 375, height: 740, hasTouch: true, isMobile: true, deviceScaleFactor: 2 };

const work = mkdtempSync(join(tmpdir(), "testbed-browser-"));
const browser = await puppeteer.launch({
  executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
  pipe: true,
  // The sandbox does not start as root. The browser is given no way to any host.
  args: ["--no-sandbox", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"],
});
after(async () => {
  await browser.close();
  rmSync(work, { recursive: true });
});

function run(name, experiment) {
  writeFileSync(join(work, `${name}.toml`), experiment);
  execFileSync(process.env.TESTBED, ["run", `${name}.toml`, "--engine", "sim", "--out", name], { cwd: work, stdio: "pipe" });
}

run(
  "race",
  `duration = "20s"
  repeat = 2
  bottleneck = { rate = "5Mbit", rtt = "40ms", loss = "2%" }
  flow = [{ name = "main", cc = "c4" }, { name = '${HOSTILE}', cc = "cubic", start = "2s" }]`,
);

async function open(name, viewport, { scripts = true } = {}) {
  const page = await browser.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  page.on("console", (message) => errors.push(message.text()));
  await page.setViewport(viewport);
  await page.setJavaScriptEnabled(scripts);
  await page.setOfflineMode(true);
  await page.goto(`file://${work}/${name}/report.html`);
  assert.deepEqual(errors, []);
  if (scripts) {
    await page.$eval(".chart", (chart) => chart.scrollIntoView({ block: "end" }));
  }
  return page;
}

const drawn = (page) => page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));

/** The times at the ends of the axis, and the place of a time, as its first and last labels give them. */
async function axis(page) {
  await drawn(page);
  const labels = await page.$$eval(".axis span", (spans) =>
    spans.map((span) => {
      const box = span.getBoundingClientRect();
      return { time: parseFloat(span.textContent), x: box.left + box.width / 2, y: box.top - 200 };
    }),
  );
  const [first, last] = [labels[0], labels.at(-1)];
  const perSecond = (last.x - first.x) / (last.time - first.time);
  return { perSecond, y: first.y, placeOf: (time) => first.x + (time - first.time) * perSecond };
}

const rows = (page) => page.$$eval(".readout tbody tr", (all) => all.map((row) => [...row.cells].map((cell) => cell.textContent)));

function samples(trial, file, isWanted) {
  return parse(readFileSync(join(work, `race/samples/race/${trial}/${file}`)), { columns: true }).filter(isWanted);
}

/** Checks the readout of the flow main and of the link against their samples at `time`. */
async function assertReads(page, trial, time) {
  const isOfMain = (row) => row.flow === "main" && Number(row.time_s) === time;
  const [flow] = samples(trial, "flows.csv", isOfMain);
  const [path] = samples(trial, "path.csv", isOfMain);
  const [link] = samples(trial, "links.csv", (row) => row.direction === "forward" && Number(row.time_s) === time);
  const { state } = samples(trial, "c4.csv", (row) => Number(row.time_s) <= time).at(-1);
  const [main, , queue] = await rows(page);
  const expected = [path.arrived_mbps, flow.rtt_ms, flow.cwnd_bytes, flow.lost_packets, link.queue_ms];
  assert.deepEqual([...main.slice(1, 5), queue[1]].map(Number), expected.map(Number));
  assert.equal(main[5], state);
}

function assertNear(value, expected, margin) {
  assert.ok(Math.abs(value - expected) <= margin, `${value} is not within ${margin} of ${expected}`);
}

test("the values under the pointer are the CSV's, in the trial that is chosen", async () => {
  const page = await open("race", DESKTOP);
  const { placeOf, y } = await axis(page);
  for (const time of [0.5, 12.3, 20]) {
    await page.mouse.move(placeOf(time), y);
    await assertReads(page, 1, time);
  }
  await page.select(".timeline select", "Trial 2");
  await page.mouse.move(placeOf(12.3), y);
  await assertReads(page, 2, 12.3);
});

test("the wheel zooms around the pointer, and a drag pans", async () => {
  const page = await open("race", DESKTOP);
  const whole = await axis(page);
  await page.mouse.click(whole.placeOf(12), whole.y);
  await page.mouse.wheel({ deltaY: -400 });
  const zoomed = await axis(page);
  assertNear(zoomed.perSecond / whole.perSecond, 4, 0.05);
  assertNear(zoomed.placeOf(12), whole.placeOf(12), 5);
  await page.mouse.down();
  await page.mouse.move(whole.placeOf(12) - 100, whole.y, { steps: 4 });
  await page.mouse.up();
  const panned = await axis(page);
  assertNear(panned.placeOf(12), zoomed.placeOf(12) - 100, 2);
  await page.mouse.move(panned.placeOf(12.3), whole.y);
  await assertReads(page, 1, 12.3);
});

test("the keys zoom, read values and show all again", async () => {
  const page = await open("race", DESKTOP);
  const whole = await axis(page);
  await page.focus(".chart");
  for (const key of ["+", "ArrowRight", "ArrowRight"]) {
    await page.keyboard.press(key);
  }
  assertNear((await axis(page)).perSecond / whole.perSecond, 2, 0.05);
  await assertReads(page, 1, 10.2);
  await page.keyboard.press("0");
  assertNear((await axis(page)).perSecond, whole.perSecond, 0.1);
});

test("on a phone, a pinch zooms and a tap reads values, and the page is no wider than the screen", async () => {
  const page = await open("race", PHONE);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width);
  const whole = await axis(page);
  const still = await page.touchscreen.touchStart(whole.placeOf(10), whole.y);
  const moving = await page.touchscreen.touchStart(whole.placeOf(10) + 40, whole.y);
  await moving.move(whole.placeOf(10) + 120, whole.y);
  await moving.end();
  await still.end();
  const zoomed = await axis(page);
  assertNear(zoomed.perSecond / whole.perSecond, 3, 0.1);
  await page.touchscreen.tap(zoomed.placeOf(11), zoomed.y);
  await assertReads(page, 1, 11);
});

test("a flow named like a script stays text, and its box hides its lines", async () => {
  const page = await open("race", DESKTOP);
  assert.equal((await rows(page))[1][0], `${HOSTILE} (cubic, QUIC)`);
  assert.equal(await page.evaluate(() => window.ran), undefined);
  const orangePixels = async () => {
    await drawn(page);
    return page.$eval("canvas", (canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      return new Uint32Array(data.buffer).filter((pixel) => pixel === 0xff005ed5).length;
    });
  };
  assert.ok((await orangePixels()) > 100);
  await page.click(".readout tbody tr:nth-child(2) input");
  assert.equal(await orangePixels(), 0);
});

test("without scripts the pictures show, and the timeline takes no room", async () => {
  const page = await open("race", DESKTOP, { scripts: false });
  assert.equal(await page.$("canvas"), null);
  assert.ok((await (await page.$(".plots img")).boundingBox()).height > 100);
});

test("a page of 100 flows for 600 s is under 10 MB, and says that its values are means", async (context) => {
  run(
    "many",
    `duration = "600s"
    bottleneck = { rate = "10Mbit", rtt = "40ms", buffer = "200ms" }
    flow = [{ cc = "c4", count = 50 }, { cc = "bbr", count = 50 }]`,
  );
  const bytes = statSync(join(work, "many/report.html")).size;
  assert.ok(bytes < 10e6, `${bytes} bytes`);
  const page = await open("many", DESKTOP);
  await drawn(page);
  context.diagnostic(`${bytes} bytes, drawn after ${Math.round(await page.evaluate(() => performance.now()))} ms`);
  assert.equal((await rows(page)).length, 101);
  assert.match(await page.$eval(".timeline p", (note) => note.textContent), /the mean of 5 samples/);
});
