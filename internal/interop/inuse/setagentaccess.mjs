// Sets one agent's access with @inrupt/solid-client, as the Pod's owner.
// It reads {server, id, secret, resource, agent, modes} as JSON from standard input.
import { json } from 'node:stream/consumers'
import { universalAccess } from '@inrupt/solid-client'

const { server, id, secret, resource, agent, modes } = await json(process.stdin)

const login = await fetch(`${server}.oidc/token`, {
  method: 'POST',
  headers: { authorization: `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}` },
  body: new URLSearchParams({ grant_type: 'client_credentials', scope: 'webid' }),
})
if (!login.ok) throw new Error(`logging in: ${login.status} ${await login.text()}`)
const { access_token: token } = await login.json()

function fetchAsOwner(url, init = {}) {
  const headers = new Headers(init.headers)
  headers.set('authorization', `Bearer ${token}`)
  return fetch(url, { ...init, headers })
}

const access = { read: modes.includes('Read'), append: modes.includes('Append'), write: modes.includes('Write') }
if ((await universalAccess.setAgentAccess(resource, agent, access, { fetch: fetchAsOwner })) === null) {
  throw new Error(`the library could not set the access to ${resource}`)
}
