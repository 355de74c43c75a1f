// Scans modules for a process that cannot: one that has changed its user, has confined itself, or finds the
// disk full.
//
// Such a process may have fewer rights than retread, so nothing that it asks for goes into the cache, where
// later runs would execute it.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "runtime/session.h"

namespace retread {

class ImageServer {
 public:
  ImageServer(Session& session, const SessionLink& link) : session_(session), link_(link) {}

  void serve(ImageRequest request);

 private:
  struct Scan {
    bool failed;
    std::string output;
  };

  const Scan& scan(const std::vector<std::string>& arguments);

  Session& session_;
  SessionLink link_;
  // A server's workers all load the same libraries.
  std::map<std::vector<std::string>, Scan> scans_;
  std::size_t kept_bytes_ = 0;
};

}  // namespace retread
