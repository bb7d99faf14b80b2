// Command cmd serves package peer on its standard input and output, until the
// input ends.
package main

import (
	"log"
	"os"

	"github.com/solid-dco/dco/internal/interop/compat/peer"
)

func main() {
	if err := peer.Serve(peer.Pipes{ReadCloser: os.Stdin, WriteCloser: os.Stdout}); err != nil {
		log.Fatal(err)
	}
}
