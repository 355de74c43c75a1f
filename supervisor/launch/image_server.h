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
  // So that such a request is served at once. Throws a UserError if it would fail.
  void prepare(const std::string& path, const std::string& build_id, std::string_view density);
  // When the session's sites have changed.
  void forget() { scans_.clear(); }

 private:
  struct Scan {
    bool failed;
    std::string output;
  };

  const Scan& scan(const std::string& path, const std::string& build_id, std::string_view density);

  Session& session_;
  SessionLink link_;
  // A server's workers all load the same libraries.
  std::map<std::vector<std::string>, Scan> scans_;
  std::size_t kept_bytes_ = 0;
};

}  // namespace retread
