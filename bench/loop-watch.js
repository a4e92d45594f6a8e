// Loaded into the gateway's process by hostile.js. Each message is answered with what has been used
// since the one before.
let [cpu, tickedAt, heldMs] = [process.cpuUsage(), performance.now(), 0];

/** The longest gap between two ticks is how long something held the event loop. */
function tick() {
  heldMs = Math.max(heldMs, performance.now() - tickedAt);
  tickedAt = performance.now();
}
setInterval(tick, 2).unref();

process.on('message', () => {
  tick();
  const { user, system } = process.cpuUsage(cpu);
  const peakMb = process.resourceUsage().maxRSS / 1024;
  process.send({ cpuMs: (user + system) / 1000, heldMs, peakMb });
  [cpu, heldMs] = [process.cpuUsage(), 0];
});
process.channel.unref();
