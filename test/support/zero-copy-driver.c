// Preloaded, this stands in for a NIC whose driver offers zero-copy AF_XDP and then sends nothing.
// WAKEUP_ERROR is the errno of each wake-up call; with 0, the calls succeed and the ring stays full.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/if_xdp.h>
#include <stdlib.h>
#include <sys/socket.h>

static int zero_copy_socket = -1;

int bind(int socket, const struct sockaddr *address, socklen_t size) {
  int (*real)(int, const struct sockaddr *, socklen_t) = dlsym(RTLD_NEXT, "bind");
  if (address->sa_family == AF_XDP)
    zero_copy_socket = ((const struct sockaddr_xdp *)address)->sxdp_flags & XDP_COPY ? -1 : socket;
  return real(socket, address, size);
}

int getsockopt(int socket, int level, int name, void *value, socklen_t *size) {
  int (*real)(int, int, int, void *, socklen_t *) = dlsym(RTLD_NEXT, "getsockopt");
  if (socket != zero_copy_socket || level != SOL_XDP || name != XDP_OPTIONS)
    return real(socket, level, name, value, size);
  ((struct xdp_options *)value)->flags = XDP_OPTIONS_ZEROCOPY;
  return 0;
}

ssize_t send(int socket, const void *bytes, size_t size, int flags) {
  ssize_t (*real)(int, const void *, size_t, int) = dlsym(RTLD_NEXT, "send");
  if (socket != zero_copy_socket) return real(socket, bytes, size, flags);
  errno = atoi(getenv("WAKEUP_ERROR"));
  return errno == 0 ? 0 : -1;
}
