// Package gate tests package consent/gate in front of the real server.
package gate
