// Preloaded by server.sh. Community Solid Server listens on every interface and
// has no option to do otherwise, so this pins it to loopback. It also ends the
// server when whoever started it has gone, and avoids a crash in its file locks.
'use strict';

const net = require('node:net');

const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, ...rest) {
  this.once('listening', () => console.log(`listening on http://localhost:${this.address().port}/`));
  return listen.call(this, Number(port), '127.0.0.1', ...rest.filter((arg) => typeof arg === 'function'));
};

// A killed server.sh cannot clean up after itself.
const parent = process.ppid;
setInterval(() => process.ppid === parent || process.exit(1), 1000).unref();

if (process.env.DCO_CSS_LIFELINE) {
  process.stdin.on('end', () => process.exit(0)).resume();
}

// The server's lock library throws if a lock is released just as it is being refreshed.
// There is nothing left to refresh then, so the server can go on.
process.on('uncaughtException', (error) => {
  if (/reading 'updateTimeout'/.test(error?.message)) return;
  console.error(error);
  process.exit(1);
});
