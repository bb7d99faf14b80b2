package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"strings"
	"time"
	_ "time/tzdata" // for -zone, in a container that has no zone files
	"unicode"

	"github.com/solid-dco/dco/consent/portal"
)

// envPrefix starts the environment variable of each flag, and of the two secrets.
const envPrefix = "DCO_PORTAL_"

type options struct {
	portal portal.Config

	listen, tlsCert, tlsKey string
	dir, keyFile            string
	drain                   time.Duration
	// These are secret, so they have no flag, which other users of a machine could see.
	postgres, keys string
}

// readOptions reads the flags. One that is not given is read from the environment:
// -key-file from DCO_PORTAL_KEY_FILE, and so on.
func readOptions(args []string, getenv func(string) string, stderr io.Writer) (options, error) {
	o := options{postgres: getenv(envPrefix + "POSTGRES"), keys: getenv(envPrefix + "KEYS")}
	flags := o.newFlagSet()
	flags.SetOutput(io.Discard)
	var errs []error
	flags.VisitAll(func(f *flag.Flag) {
		name := envPrefix + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := getenv(name); value != "" {
			if err := f.Value.Set(value); err != nil {
				errs = append(errs, fmt.Errorf("invalid value %q for %s: %w", value, name, err))
			}
		}
	})
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(stderr)
		flags.Usage()
		fmt.Fprintf(stderr, "Each flag can be set in the environment, as %[1]sKEY_FILE sets -key-file. Two settings can be set only there:\n"+
			"  %[1]sPOSTGRES\n    \ta connection string, to use in place of the embedded store\n"+
			"  %[1]sKEYS\n    \tthe keys, to use in place of -key-file; \"portal new-key\" prints one\n", envPrefix)
	}
	if err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	if (o.tlsCert == "") != (o.tlsKey == "") {
		errs = append(errs, errors.New("-tls-cert and -tls-key go together"))
	}
	if o.keys != "" && o.keyFile != "" {
		errs = append(errs, errors.New("give -key-file or "+envPrefix+"KEYS, not both"))
	}
	if o.keyFile == "" {
		o.keyFile = filepath.Join(o.dir, "keys")
	}
	return o, errors.Join(append(errs, err)...)
}

func (o *options) newFlagSet() *flag.FlagSet {
	flags, cfg := flag.NewFlagSet("portal", flag.ContinueOnError), &o.portal
	flags.StringVar(&cfg.URL, "url", "", "the portal's public `URL`, which should never change (default: localhost, at the port of -listen)")
	flags.StringVar(&o.listen, "listen", "127.0.0.1:8090", "the `address` to listen on")
	flags.StringVar(&o.tlsCert, "tls-cert", "", "a PEM `file` with the certificate chain, to serve HTTPS")
	flags.StringVar(&o.tlsKey, "tls-key", "", "a PEM `file` with the certificate's private key")
	flags.StringVar(&o.dir, "dir", "portal-data", "the `folder` for the embedded store")
	flags.StringVar(&o.keyFile, "key-file", "", "a `file` with one key to a line, of which the first encrypts (default: keys, in -dir)")
	flags.StringVar(&cfg.Operator, "operator", "", "the `name` of whoever runs the portal, which people are shown")
	flags.StringVar(&cfg.Provider, "provider", "", "the `URL` of the Pod provider that the first page suggests")
	flags.StringVar(&cfg.Gate, "gate", "", "the `WebID` of the gate in front of people's Pods")
	flags.DurationVar(&o.drain, "drain", 20*time.Second, "how long to let requests finish when stopping")
	flags.Func("zone", "the time `zone` of the pages, such as Europe/Dublin (default UTC)", func(name string) (err error) {
		cfg.Location, err = time.LoadLocation(name)
		return err
	})
	flags.Func("allow-hosts", "`hosts` that may be private or plain HTTP, with commas between, such as localhost:3000", func(list string) error {
		cfg.AllowHosts = splitList(list)
		return nil
	})
	flags.Func("trusted-proxies", "the `networks` of the reverse proxies in front, with commas between, such as 10.0.0.0/8", func(list string) (err error) {
		cfg.TrustedProxies, err = parseNetworks(list)
		return err
	})
	return flags
}

// parseNetworks reads a list of networks and single addresses.
func parseNetworks(list string) ([]netip.Prefix, error) {
	var networks []netip.Prefix
	for _, item := range splitList(list) {
		network, err := netip.ParsePrefix(item)
		if ip, ipErr := netip.ParseAddr(item); ipErr == nil {
			network, err = ip.Prefix(ip.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("%q is not an IP address or a network such as 10.0.0.0/8", item)
		}
		networks = append(networks, network)
	}
	return networks, nil
}

func splitList(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}
