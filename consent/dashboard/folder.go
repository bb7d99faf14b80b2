package dashboard

import (
	"context"
	"net/http"
	"strings"

	"github.com/solid-dco/dco/internal/async"
	"github.com/solid-dco/dco/internal/encoding/podurl"
	"github.com/solid-dco/dco/vocab"
)

const (
	// A page about some terms lists the first maxListedFolders of their folders, with
	// maxListedEntries in each. The rest are a link away.
	maxListedFolders = 4
	maxListedEntries = 8
	entriesPerPage   = 100
)

// A folder is one of the subject's folders, with what is directly in it.
type folder struct {
	dataItem
	Listed  bool // if not, nothing is known of its entries
	Entries []folderEntry
	Hidden  int // how many entries were left out
}

// A folderEntry is a file or a folder, named relative to the folder that holds it.
type folderEntry struct{ URL, Name string }

func (e folderEntry) IsFolder() bool { return strings.HasSuffix(e.URL, "/") }

func folderEntries(parent string, urls []string) []folderEntry {
	entries := make([]folderEntry, len(urls))
	for i, address := range urls {
		name := strings.TrimPrefix(podurl.AsWritten(address), podurl.AsWritten(parent))
		entries[i] = folderEntry{address, truncate(readablePath(name), maxNameLength)}
	}
	return entries
}

func (d dataItem) isOwnFolder() bool {
	return !d.Foreign && !d.Pattern && strings.HasSuffix(d.URL, "/")
}

// folders returns the subject's folders that the terms name, not yet listed.
func (format formatter) folders(t vocab.Terms) (folders []folder) {
	for _, item := range format.dataItems(t) {
		if item.isOwnFolder() {
			folders = append(folders, folder{dataItem: item})
		}
	}
	return folders
}

// listFolders fills in those of the first folders that the Pod lists within maxPageWait.
func (d *Dashboard) listFolders(ctx context.Context, folders []folder) {
	ctx, cancel := context.WithTimeout(ctx, maxPageWait)
	defer cancel()
	_ = async.ForEach(maxListedFolders, folders[:min(len(folders), maxListedFolders)], func(i int, f folder) error {
		if urls, err := d.owner.Contents(ctx, f.URL); err == nil {
			shown := min(len(urls), maxListedEntries)
			folders[i] = folder{f.dataItem, true, folderEntries(f.URL, urls[:shown]), len(urls) - shown}
		}
		return nil // the folder's own page reports a failure
	})
}

type folderView struct {
	layout
	Folder folder
	Pager  pager
}

// showFolder lists the folder whose URL is in the parameter "url".
func (d *Dashboard) showFolder(w http.ResponseWriter, r *http.Request) {
	item := d.format.dataItem(r.URL.Query().Get("url"), false)
	if !item.isOwnFolder() {
		d.showMessage(w, r, http.StatusNotFound, banner{Title: "There is no such folder", Text: "Only the folders in your own Pod can be shown here."})
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), lookupTimeout)
	defer cancel()
	urls, err := d.owner.Contents(ctx, item.URL)
	if err != nil {
		d.showReadError(w, r, "", err)
		return
	}
	v := folderView{layout: d.newLayout(r, "", "A folder's contents")}
	urls, v.Pager = paginate(d, r, urls, entriesPerPage)
	v.Folder = folder{dataItem: item, Listed: true, Entries: folderEntries(item.URL, urls)}
	d.site.render(w, http.StatusOK, "folder", v)
}
