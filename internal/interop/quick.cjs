// Preloaded by server.sh. Community Solid Server formats every debug message before
// it finds that the level is off, which takes a tenth of its time. This looks first.
'use strict';

const { WinstonLogger } = require('@solid/community-server/dist/logging/WinstonLogger');

const log = WinstonLogger.prototype.log;
WinstonLogger.prototype.log = function (level, ...rest) {
  return this.logger.isLevelEnabled(level) ? log.call(this, level, ...rest) : this;
};
